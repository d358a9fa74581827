//! Columns, encodings and quotes on the way in, and CSV on the way out.

use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use crate::shell::Shell;

#[test]
fn tables_load_without_a_word() {
    let shell = Shell::new();
    let cases: &[(&str, &[u8], &str)] = &[
        // Separators and quotes.
        (
            "a.csv",
            b"a,\"p\t2\ni\t1\nq\t5\"\r\nb,\"c\t3\nm\t4\"\r\n",
            "a,\"p\t2\ni\t1\nq\t5\"\nb,\"c\t3\nm\t4\"\n",
        ),
        ("a.csv", b"a;\"1,2,3\"\nb;\"4,5,6\"\n", "a,\"1,2,3\"\nb,\"4,5,6\"\n"),
        ("a.csv", b"a,\"x\ry\"\rb,\"z\nw\"\r", "a,\"x\ny\"\nb,\"z\nw\"\n"),
        ("a.csv", b"a,\"x\ry\"\nb,2\n", "a,\"x\ry\"\nb,2\n"),
        ("a.csv", b"\" \",\" \"\n\"\",\"\"\n , \nk,v\n", "\" \",\" \"\nk,v\n"),
        ("a.csv --trim", b" a , \"x, y \"\nb,  2\n", "a,\"x, y \"\nb,2\n"),
        ("a --trim", b" a \t 1 \n", "a,1\n"),
        (
            "a",
            b"a\t\"json\"\nb\t\"say \\\"hi\\\"\"\n\tonce\n",
            "\"\",once\na,\"\"\"json\"\"\"\nb,\"\"\"say \\\"\"hi\\\"\"\"\"\"\n",
        ),
        // Headers and titles.
        ("a.csv --header", b"\"\",\"\"\nk,v\nl,w\n", "k,v\nl,w\n"),
        ("a.csv --header", b",\n,value\nk,v\nl,w\n", "k,v\nl,w\n"),
        ("a.csv --header", b"name,price\na,n/a\nb,1\nc,2\n", "a,n/a\nb,1\nc,2\n"),
        ("a.csv --header --skip 2", b"Sales, \"2024\n\nk;v\na;1\n", "a,1\n"),
        ("a.csv --header --skip 2", b"sep=|\nSales\nk|v\na|1\n", "a,1\n"),
        ("a --skip 9", b"a\t1\n", ""),
        // Columns.
        (
            "a.csv --header --key id --value name",
            b"name;id;price\n\"Lind; A\";7;1,50\n",
            "7,\"Lind; A\"\n",
        ),
        ("a.csv --header --key ID --value 2024", b"2024,x, id \n5,,a\n", "a,5\n"),
        ("a.csv --header --key 1 --value 3", b"0,1,2\na,b,c\n", "a,c\n"),
        ("a.csv --key 4 --value 3", b"x,,,k\ny,,1,l,,\n", "k,\nl,1\n"),
        ("a.csv --key 2 --keys-only", b"1;a;x\n2;b;y\n", "a,\nb,\n"),
        ("a --key 2", b"1\ta\tx\n", "a,1\n"),
        ("a --value 3", b"a\t1\tx\ty\n", "a,x\n"),
        ("a --value 1 -t:", b"1:a:x\n", "a,1\n"),
        // Encodings. In Shift_JIS the second byte of a character can look like the separator.
        ("a.csv --encoding windows-1252", b"caf\xE9,\x80\n", "café,€\n"),
        ("a --encoding sjis -t '|'", b"\x83\x7C|1\n", "ポ,1\n"),
        ("a --encoding utf-16be", b"\0\xE9\0\t\x001", "é,1\n"),
        ("a --encoding latin1", b"\xEF\xBB\xBF\xC3\xA9\t1\n", "é,1\n"),
        ("a.csv --encoding koi8-r --header --key имя", b"n,\xC9\xCD\xD1\n1,\xD1\n", "я,1\n"),
    ];
    for (arguments, bytes, expected) in cases {
        shell.write(arguments.split(' ').next().unwrap(), bytes);
        let loaded = shell.ok(&format!("rm -f s; rbt load s {arguments}; rbt scan s --csv"));
        assert_eq!(loaded, *expected, "{arguments}: {}", bytes.escape_ascii());
    }
    let requests = r"printf 'put\t\xE9\t1\rget\t\xE9\t\t\r'";
    assert_eq!(shell.ok(&format!("{requests} | rbt apply t --encoding latin1")), "é\t1\n");
    shell.fails("rbt load s --encoding klingon", "WHATWG label");
    shell.fails(r"rbt load s --encoding latin1 -t $'\xA7'", "must be ASCII");
}

#[test]
fn large_tables_cross_the_ends_of_buffers() {
    let shell = Shell::new();
    shell.write("wide.csv", (1..=5000).map(|column| format!("{column},")).collect::<String>());
    assert_eq!(shell.ok("rbt load w wide.csv --key 5000 --value 77; rbt scan w"), "5000\t77\n");

    let clean: String = (100_000..160_000).map(|row| format!("{row}é\t{}\n", row % 1000)).collect();
    for ending in ["\r", "\r\n", "\r\r\n"] {
        let text = clean.replace('\n', ending);
        shell.write("narrow", &text);
        shell.write("wide", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
        for arguments in ["narrow", "narrow --csv", "wide --encoding utf-16le"] {
            assert!(shell.ok(&format!("rm -f s; rbt load s {arguments}; rbt scan s")) == clean);
        }
    }
    // The separator has to be found before the first quote is closed.
    shell.write("cell.csv", format!("k,\"{}\"\n", "a\tb\n".repeat(30_000)));
    shell.ok("rbt load c cell.csv; rbt scan c --csv | cmp - cell.csv");
}

#[test]
fn what_scan_prints_as_csv_loads_back_the_same() {
    let (shell, mut rng) = (Shell::new(), SmallRng::seed_from_u64(1));
    let pieces =
        ["61", "31", "20", "2c", "3b", "09", "22", "0a", "0d", "fffe", "efbbbf", "7365703d"];
    let mut printed = 0;
    let rounds = crate::effort("RBT_COMMAND_ROUNDS", 200) / 4;
    for round in 0..rounds {
        let mut field = || -> String {
            (0..rng.random_range(0..5)).map(|_| *pieces.choose(&mut rng).unwrap()).collect()
        };
        shell.write(
            "in",
            (0..=round % 3).map(|_| field() + "\t" + &field() + "\n").collect::<String>(),
        );
        let stored = shell.ok("rm -f s t u; rbt load -q s in --hex; rbt scan s --hex");
        let as_hex = "rbt scan s --csv --hex | rbt load -q u --csv --hex; rbt scan u --hex";
        assert_eq!(shell.ok(as_hex), stored);
        if shell.run("rbt scan s --csv >out.csv").status.success() {
            assert_eq!(shell.ok("rbt load -q t out.csv; rbt scan t --hex"), stored);
            printed += 1;
        } else {
            shell.fails("rbt scan s --csv", "cannot be shown as CSV; use --hex");
        }
    }
    assert!(3 * printed > 2 * rounds, "{printed}");
}
