//! Stores that the second release wrote. Every later release must read them whole and write on.

use std::{fs, io::Write, path::PathBuf};

use rbt_adapt::Bitner;
use rbt_core::{MemoryBackend, Options, Result, Store, StoreInfo};
use rbt_io::OpenOptions;

use crate::{
    history::{Handles, Model, Scale},
    open,
};

const SEED: u64 = 11;

struct Fixture {
    name: &'static str,
    options: Options,
    scale: Scale,
    is_compacted: bool,
}

/// Several levels in each tree and queue, with messages of every kind on their way down.
fn deep() -> Fixture {
    let options = Options::default().block_size(64).node_size(1024).fan_out(4);
    let scale = Scale { steps: 1150, large: 300, large_every: 50 };
    Fixture { name: "deep", options, scale, is_compacted: false }
}

/// Wider nodes, compression, and promoted records.
fn packed() -> Fixture {
    let options = Options::default().block_size(256).node_size(4096).fan_out(8);
    let options = options.compress(true).scheme(Bitner::default());
    let scale = Scale { steps: 1150, large: 1100, large_every: 230 };
    Fixture { name: "packed", options, scale, is_compacted: false }
}

/// The default options, and small commits since it was compacted.
fn compacted() -> Fixture {
    let scale = Scale { steps: 200, large: 17_000, large_every: 200 };
    Fixture { name: "compacted", options: Options::default(), scale, is_compacted: true }
}

impl Fixture {
    fn path(&self) -> PathBuf {
        format!("{}/../rbt-core/tests/fixtures/v2-{}.rbt", env!("CARGO_MANIFEST_DIR"), self.name)
            .into()
    }

    fn make(&self) -> Result<(MemoryBackend, [Model; 3])> {
        let options = self.options.clone().threads(1).seed(SEED);
        let open =
            |disk: &MemoryBackend| Handles::open(Store::open(disk.clone(), options.clone())?);
        let mut disk = MemoryBackend::new();
        let mut handles = open(&disk)?;
        let mut models = handles.live_through(self.scale)?;
        if self.is_compacted {
            disk = MemoryBackend::new();
            handles.store.compact(disk.clone(), Options::default())?;
            handles = open(&disk)?;
        }
        handles.end_life(&mut models[2], self.scale).map(|()| (disk, models))
    }

    fn check(&self) -> Result<()> {
        let models = self.make()?.1;
        self.check_reading(&models[2])?;
        self.check_writing(&models, &self.options)?;
        self.check_writing(&models, &Options::default().memory(1 << 20))
    }

    fn check_reading(&self, model: &Model) -> Result<()> {
        let mut file = OpenOptions::default().read_only(true).open(self.path())?;
        let info = StoreInfo::read(&mut file)?.unwrap();
        assert_eq!((info.format_version, info.seed), (2, SEED));
        assert_eq!(info.is_compressed, self.name == "packed");
        let mut handles = Handles::open(Store::open(file, Options::default())?)?;
        handles.assert_holds(model)?;

        let [compacted, backup] = [MemoryBackend::new(), MemoryBackend::new()];
        handles.store.compact(compacted.clone(), Options::default())?;
        handles.store.snapshot()?.backup(backup.clone())?;
        for copy in [compacted, backup] {
            let mut handles = Handles::open(open(&copy))?;
            handles.assert_holds(model)?;
            handles.assert_queues_hold(model)?;
        }
        Ok(())
    }

    fn check_writing(&self, [early, late, last]: &[Model; 3], options: &Options) -> Result<()> {
        let disk = MemoryBackend::from(fs::read(self.path()).unwrap());
        let reopen = || Handles::open(Store::open(disk.clone(), options.clone())?);
        let (mut handles, mut model, end) = (reopen()?, last.clone(), self.scale.steps);
        handles.assert_holds(&model)?;
        handles.assert_queues_hold(&model)?;
        // A small commit goes on in the log that the file came with.
        for steps in [end..end + 2, end + 2..end + 600] {
            drop(handles);
            handles = reopen()?;
            handles.work(&mut model, steps, self.scale)?;
            handles.store.commit()?;
            drop(handles);
            handles = reopen()?;
            handles.assert_holds(&model)?;
            handles.assert_queues_hold(&model)?;
        }

        let saved = [("early", early), ("late", late)];
        let saved = if self.is_compacted { &[] } else { &saved[..] };
        assert!(handles.store.savepoints().iter().eq(saved.iter().map(|saved| saved.0)));
        for &(name, then) in saved {
            handles.store.rollback_to(name)?;
            handles.assert_holds(then)?;
            handles.assert_queues_hold(then)?;
            handles.store.remove_savepoint(name)?;
            model = then.clone();
        }
        handles.store.compact_in_place()?;
        drop(handles);
        reopen()?.assert_holds(&model)
    }

    fn write(&self) -> Result<()> {
        let bytes = self.make()?.0.to_vec();
        let commits = open(&bytes.clone().into()).snapshot()?.commits();
        let at_checkpoint = u64::from_le_bytes(bytes[56..64].try_into().unwrap());
        assert!(commits > at_checkpoint + 1, "its log has records");
        fs::File::create_new(self.path()).unwrap().write_all(&bytes).unwrap();
        Ok(())
    }
}

#[test]
fn deep_trees_and_queues() -> Result<()> {
    deep().check()
}

#[test]
fn a_compressed_store_with_raised_priorities() -> Result<()> {
    packed().check()
}

#[test]
fn a_compacted_store_with_the_default_options() -> Result<()> {
    compacted().check()
}

#[test]
#[ignore = "shows how the files were made; it runs only on the second release"]
fn write_the_files() -> Result<()> {
    [deep(), packed(), compacted()].iter().try_for_each(Fixture::write)
}
