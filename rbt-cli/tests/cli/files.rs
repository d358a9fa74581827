//! Files as people save them.

use crate::shell::Shell;

fn saved_forms(clean: &str) -> Vec<Vec<u8>> {
    let windows = clean.replace('\n', "\r\n");
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{windows}").encode_utf16().flat_map(unit).collect()
    };
    let texts = [
        clean.into(),
        format!("\u{feff}{clean}"),
        clean.trim_end_matches('\n').into(),
        format!("\n{clean}\r\n  \n\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', "\r") + "\n",
        clean.replace('\n', "\r\r\n"),
    ];
    texts
        .map(String::into_bytes)
        .into_iter()
        .chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), windows.clone().into()])
        .collect()
}

#[test]
fn every_saved_form_gives_the_clean_result() {
    let shell = Shell::new();
    let expected = "a,b\tsay \"hi\"\ncafé\t1;5\nempty\t\n🌲\ttree\n";
    for (name, command, clean) in [
        ("in.tsv", "load", "café\t1;5\n\t\na,b\tsay \"hi\"\n🌲\ttree\nempty\t\n"),
        ("in.csv", "load", "café,1;5\n,\n\"a,b\",\"say \"\"hi\"\"\"\n🌲,tree,,\nempty,\"\"\n"),
        (
            "in.CSV",
            "load --header",
            "key;value\ncafé;\"1;5\"\na,b;say \"hi\"\n\"🌲\";\"tree\"\nempty;\n",
        ),
        ("in.txt", "load --csv -t '|'", "café|1;5\na,b|say \"hi\"\n🌲|tree\nempty|\n"),
        (
            "in.txt",
            "apply",
            "put\tcafé\t1;5\nput\ta,b\tsay \"hi\"\nput\t🌲\ttree\nput\tx\ty\ndel\tx\t\nput\tempty\t\n",
        ),
    ] {
        for form in saved_forms(clean) {
            shell.write(name, &form);
            assert_eq!(
                shell.ok(&format!("rm -f s; rbt {command} s {name} && rbt scan s")),
                expected,
                "{}",
                form.escape_ascii()
            );
        }
    }
    shell.write("excel.csv", "\u{feff}sep=;\r\nk,1;\"two\r\n\r\nlines\"\r\n");
    assert_eq!(
        shell.ok("rbt load t excel.csv; rbt scan t --hex"),
        "6b2c31\t74776f0a0a6c696e6573\n"
    );
}

#[test]
fn a_bad_row_names_file_line_and_cause_and_loads_nothing() {
    let shell = Shell::new();
    shell.ok(r"printf 'old\t1\n' | rbt load s");
    let cases: [(&str, &[u8], &str); 26] = [
        ("load s a", b"k\tv\nlonely\n", "a, line 2: no tab"),
        ("load s a", b"k\tv\nl\tw\rm\tx\n", "a, line 2: a carriage return"),
        ("load s a", b"k\tv\rl\tw\nm\tx\n", "a, line 3: a carriage return"),
        ("load s a.csv", b"k,v\nl,w\rm,x\n", "a.csv, line 2: a carriage return"),
        ("load s a", b"PK\x03\x04\x14\0", "a workbook"),
        ("load s --encoding utf-8 a.csv", b"k,v\nl,\xE9\n", "a.csv, line 2: malformed UTF-8"),
        ("load s --encoding shift_jis a", b"k\tv\nl\t\x83", "a, line 2: malformed Shift_JIS"),
        ("load s --key 3 a.csv", b"k,v,w\nl,x\n", "a.csv, line 2: no column 3"),
        ("load s --key 0 a", b"k\tv\n", "counted from 1"),
        (
            "load s --header --key x a",
            b"k\tv\n",
            r#"no column is named "x": the header has ["k", "v"]"#,
        ),
        ("load s --header --key k a", b"k\tv\tk\n", "columns 1 and 3 are both named"),
        ("load s --key 1 a.csv", b"k;1,5;x\nl;2,5;y\n", "could be the separator"),
        ("apply s a", b"\"put\"\t\"k\"\t\"v\"\n", "the fields are in quotes"),
        ("apply s a", b"put,k,v\n", "not parted by tabs"),
        ("load s a", b"k\0\t\0v\0\n\0", "a, line 1: a NUL byte"),
        ("load s a", b"\xFF\xFEk\0\t\0v\0\n\0\x00\xD8k\0", "a, line 2: malformed UTF-16"),
        ("load s -t, a", b"k,v\n\"l,m\",w\n", "a, line 2: a field starts with a quote"),
        ("load s --hex a", b"6b\t76\n6\t76\n", "a, line 2: not hexadecimal"),
        ("load s a.csv", b"k,v\nl,w,x\n", "a.csv, line 2: 3 fields"),
        ("load s a.csv", b"k,v\nl,\"w\nm,x\n", "a.csv, line 2: a quote is never closed"),
        ("load s a.csv", b"k,v\n\"l\"x,w\n", "a.csv, line 2: text follows a closing quote"),
        ("load s a.csv", b"k;1,5\nl;2,5\n", "could be the separator"),
        ("apply s a", b"put\tk\tv\nPUT\tk\tv\n", "a, line 2: expected put"),
        ("load s --header a.csv", b"k;v;w\nl;1,5;x\nm;2,5;y\n", "could be the separator"),
        ("load s --keys-only a", b"k\t\nl\tv\n", "a, line 2: more than one field"),
        ("apply s a", b"pop\nput\tk\n", "a, line 2: expected put"),
    ];
    for (command, bytes, cause) in cases {
        shell.write(command.rsplit(' ').next().unwrap(), bytes);
        shell.fails(&format!("rbt {command}"), cause);
        assert_eq!(shell.ok("rbt scan s"), "old\t1\n");
    }
    shell.fails("rbt load s -S 1M </dev/zero", "stdin, line 1: a NUL byte");
    let endless = r"-S 1M < <(yes | tr -d '\n')";
    shell.fails(&format!("rbt load s {endless}"), "line 1: the row exceeds the record limit");
    shell.fails(&format!("rbt apply s {endless}"), "line 1: the line exceeds the record limit");
    shell.fails(
        r#"rbt load s -S 1M --csv < <(echo 'k,"'; yes)"#,
        "the row exceeds the record limit",
    );
}

#[test]
fn what_text_cannot_carry_points_to_hex() {
    let shell = Shell::new();
    for entry in ["610962\t31", "61\t310a32", "61\t310d", "6100\t31", "efbbbf61\t31", "\t"] {
        shell.write("in", entry);
        assert_eq!(
            shell.ok("rm -f s; rbt load s in --hex; rbt scan s --hex"),
            format!("{entry}\n")
        );
        shell.fails("rbt scan s", "use --hex");
        shell.fails("echo pop | rbt apply s", "use --hex");
        assert_eq!(shell.ok("rbt scan s --hex"), format!("{entry}\n"));
    }
}
