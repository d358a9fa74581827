//! Every error or warning about a table names options under which it loads.

use crate::shell::Shell;

/// Adds the first options that each message has in backquotes, until there is no message.
/// Returns the first message and what was loaded in the end.
fn follow_hints(shell: &Shell, arguments: &str) -> (String, String) {
    let (mut command, mut messages) = (format!("rm -f s; rbt load s {arguments}"), Vec::new());
    loop {
        let message = String::from_utf8(shell.run(&command).stderr).unwrap();
        if message.is_empty() {
            return (messages.into_iter().next().unwrap_or_default(), shell.ok("rbt scan s"));
        }
        let options = message.split('`').nth(1).unwrap_or_else(|| panic!("{command}: {message}"));
        command = format!("{command} {options}");
        assert!(messages.len() < 3, "{command}: {messages:?}");
        messages.push(message);
    }
}

#[test]
fn the_hint_of_an_error_leads_to_a_load() {
    let shell = Shell::new();
    let cases: &[(&str, &[u8])] = &[
        ("a.csv", b"a,1,x\nb,2,y\n"),
        ("a.csv", b",a,,1\n,b,,2\n"),
        ("a", b"a,1,x\nb,2,\"y,z\"\n"),
        ("a", b"a;1\nb;2\n"),
        ("a", b"a 1\nb 2\n"),
        ("a -t,", b"\"a\",1,x\n\"b\",2,y\n"),
        ("a -t:", b"a\t1\nb\t2\n"),
        ("a.csv", b"a|1|x\nb|2|y\n"),
        ("a.csv -t,", b"a;1\nb;2\n"),
        ("a.csv", b"a;1;x,y\nb;2;x,y\n"),
        ("a --header", b"k,v,w\na,1,x\nb,2,y\n"),
        ("a", b"Prices\n\na\t1\nb\t2\n"),
        ("a.csv --header", b"Prices\nby,me\n\nk,v\na,1\nb,2\n"),
        ("a.csv --header", b"# made today\n# by me\nk,v\na,1\nb,2\n"),
        ("a.csv --key k --value v", b"Prices,,\nw,v,k\nx,1,a\ny,2,b\n"),
        ("a --key 1 --value 3", b"a,x,1\nb,y,2\n"),
        ("a", b"a\0\t\x001\0\n\0b\0\t\x002\0"),
        ("a", b"\0a\0\t\x001\0\n\0b\0\t\x002"),
    ];
    for (arguments, bytes) in cases {
        shell.write(arguments.split(' ').next().unwrap(), bytes);
        let (message, loaded) = follow_hints(&shell, arguments);
        assert!(!message.is_empty(), "{}", bytes.escape_ascii());
        // Where two separators fit, each of the hints has to work, but only one is right.
        if message.contains("could be the separator") {
            let options = message.split('`').nth(3).unwrap();
            assert_eq!(
                shell.ok(&format!("rbt load t {arguments} {options}; rbt scan t")),
                "a\t1\nb\t2\n"
            );
        } else {
            assert_eq!(loaded, "a\t1\nb\t2\n", "{}: {message}", bytes.escape_ascii());
        }
    }
    for (arguments, text) in
        [("a", "a\nb\n"), ("a.csv", "a\nb\n"), ("a.csv --keys-only", "a,1,x\nb,2,y\n")]
    {
        shell.write(arguments.split(' ').next().unwrap(), text);
        assert_eq!(follow_hints(&shell, arguments).1, "a\t\nb\t\n");
    }
}

#[test]
fn a_doubtful_table_loads_as_it_is_with_one_warning() {
    let shell = Shell::new();
    let cases: &[(&str, &[u8], &str, &[u8])] = &[
        ("a", b"a\t1\n\xE9\t2\n\xE9\t2\n", "a, line 2: this is not UTF-8", b"a\t1\n\xE9\t2\n"),
        (
            "a",
            b"\"a\"\t\"1\"\n\"\xC3\xA9\"\t\"2\"\n",
            "a, line 1: the keys are all in quotes",
            b"\"a\"\t\"1\"\n\"\xC3\xA9\"\t\"2\"\n",
        ),
        ("a", b"\ta\t1\n\t\xC3\xA9\t2\n\ta\t1\n", "a, line 2: the key is empty", b"\ta\t1\n"),
        (
            "a",
            b"a\t1\t\n\xC3\xA9\t2\t\n",
            "a, line 1: every row ends in",
            b"a\t1\t\n\xC3\xA9\t2\t\n",
        ),
        (
            "a --header",
            b"k\tv\tw\na\t1\tx\n\xC3\xA9\t2\n",
            "a, line 1: there are more than two",
            b"a\t1\tx\n\xC3\xA9\t2\n",
        ),
        (
            "a.csv",
            b"a, 1\n\xC3\xA9, 2\n",
            "a.csv, line 1: a field has spaces",
            b"a\t 1\n\xC3\xA9\t 2\n",
        ),
        (
            "a.csv --header",
            b"Sales,\n,\nk,v\na,1\n\xC3\xA9,2\n",
            "a.csv, line 3: this looks like the header",
            b"a\t1\nk\tv\n\xC3\xA9\t2\n",
        ),
        (
            "a.csv --header",
            b"By,Sum\nk,v\na,1\n\xC3\xA9,2\n",
            "a.csv, line 2: this looks like the header",
            b"a\t1\nk\tv\n\xC3\xA9\t2\n",
        ),
        (
            "a.csv",
            b"T,\nk,v\na,1\n\xC3\xA9,2\n",
            "a.csv, line 2: this looks like the header",
            b"T\t\na\t1\nk\tv\n\xC3\xA9\t2\n",
        ),
    ];
    for (arguments, bytes, warning, as_it_is) in cases {
        shell.write(arguments.split(' ').next().unwrap(), bytes);
        shell.warns(&format!("rm -f s; rbt load s {arguments}"), warning);
        assert_eq!(shell.run("rbt scan s").stdout, *as_it_is, "{warning}");
        shell.ok(&format!("rbt load s {arguments} --quiet"));
        assert_eq!(follow_hints(&shell, arguments).1, "a\t1\né\t2\n", "{warning}");
    }
    for (script, warning) in [
        (r#"printf 'a\t1\nb\t"say ""hi"""\n' | rbt load s"#, "line 2: a field is in quotes"),
        (r#"seq 500 | sed 's/.*/"&"\t"x"/' | rbt load s"#, "line 1: the keys are all in quotes"),
        (r"printf 'Names\nk\tv\na\tx\n' | rbt load s --header", "`--skip 1`"),
        (r"printf 'a,b,c\nd,e,f,g\n' | rbt load s --csv --value 3", "line 2: 4 fields, where"),
        (r"printf 'pop\nget\t\xE9\nput\t\xE9\t1\n' | rbt apply t", "line 2: this is not UTF-8"),
    ] {
        shell.warns(script, warning);
    }
}
