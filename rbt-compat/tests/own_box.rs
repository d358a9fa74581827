//! A program written for the first release, which had no `Codec` for `Box`, may have its own.

use rbt_core::{Codec, CodecError, MemoryBackend, Options, Tree};

#[derive(Debug, PartialEq)]
struct Mine(u8);

macro_rules! codec {
    ($type:ty) => {
        impl Codec for $type {
            const WIDTH: Option<usize> = Some(1);

            fn name() -> String {
                "Mine".into()
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                self.0.encode(out)
            }

            fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
                Ok(Mine(u8::decode(input)?).into())
            }
        }
    };
}

codec!(Mine);
codec!(Box<Mine>);

#[test]
fn a_program_keeps_its_own_codec_for_a_box() -> rbt_core::Result<()> {
    let mut tree = Tree::<u8, Box<Mine>>::open(MemoryBackend::new(), Options::default())?;
    tree.insert(&1, &Box::new(Mine(2)))?;
    assert_eq!(tree.get(&1)?, Some(Box::new(Mine(2))));
    Ok(())
}
