//! `sort -o` and `compact` never destroy or expose a file.

use rustix::fs::{XattrFlags, getxattr, setxattr};

use crate::shell::{Shell, is_root, rows};

const ACL: &str = "system.posix_acl_access";

/// An ACL in the kernel's form, under which user 5003 may read and the group may do nothing.
fn acl() -> Vec<u8> {
    let entries = [(1u16, 6u16, u32::MAX), (2, 4, 5003), (4, 0, !0), (16, 4, !0), (32, 0, !0)];
    let encode = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    2u32.to_le_bytes().into_iter().chain(entries.into_iter().flat_map(encode)).collect()
}

fn attribute(shell: &Shell, file: &str, name: &str) -> Option<Vec<u8>> {
    let mut bytes = [0; 256];
    getxattr(shell.path(file), name, &mut bytes[..]).ok().map(|len| bytes[..len].to_vec())
}

#[test]
fn an_output_may_name_an_input_by_any_path() {
    let shell = Shell::new();
    shell.write("rows", rows(60_000));
    shell.ok("sort -u rows >expected; ln -s /dev/fd/3 link; mkdir folder");
    for command in [
        "f -o /dev/fd/3 3<>f",
        "f -o /proc/self/fd/3 3>>f",
        "f -o link 3<>f",
        "f -o /dev/stdout 1<>f",
        "-o /dev/stdin <f",
        "/dev/fd/3 -o f 3<f",
        "f -o /proc/self/cwd/f",
        "f -o folder/../f",
    ] {
        shell.ok(&format!("cat rows rows >f; rbt sort -u -S 1M {command}; cmp f expected"));
    }
    // It grows by the newline that it lacked, and the holder of the descriptor sees that.
    assert_eq!(
        shell.ok(r"printf 'b\na' >f; exec 3<>f; rbt sort f f -o link; cat <&3"),
        "a\na\nb\nb\n"
    );
    assert_eq!(shell.ok("rbt sort /dev/null -o /dev/fd/3 3<>f; wc -c <f"), "0\n");
}

#[test]
fn in_a_closed_folder_the_output_is_written_in_place_or_not_at_all() {
    let shell = Shell::new();
    shell.write("rows", rows(60_000));
    shell.ok("mkdir d; cp rows d/f; echo old >d/blind; chmod 200 d/blind");
    shell.ok("rbt load s rows --seed 1; cp s d/s; echo old >d/copy; chmod 555 d");
    shell.fails("ulimit -f 2500; unprivileged rbt sort d/f -o d/f", "cannot write d/f");
    shell.fails("unprivileged rbt sort d/f missing -o d/f", "cannot read missing");
    shell.fails("unprivileged rbt sort d/f -o d/new", "cannot write d/new");
    shell.fails("unprivileged rbt compact d/s", "write a copy with -o");
    shell.ok("cmp rows d/f; cmp s d/s");
    shell.ok("TMPDIR=absent unprivileged rbt sort d/f -o d/f; sort rows | cmp - d/f");
    shell.ok("unprivileged rbt compact d/s -o d/copy; rbt compact s; cmp s d/copy");

    // What cannot be read cannot be kept, so here alone a failure comes too late.
    let output = shell.run("ulimit -f 100; unprivileged rbt sort rows -o d/blind");
    assert_eq!(output.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&output.stderr).contains("d/blind has been changed"));
    shell.ok("unprivileged rbt sort rows -o d/blind; chmod 700 d d/blind; cmp d/f d/blind");
}

#[test]
fn write_protection_holds_and_a_folder_need_not_be_readable() {
    let shell = Shell::new();
    shell.ok(
        r"printf 'b\t1\na\t2\n' >f; cp f locked; chmod 444 locked; mkdir d; cp f d; chmod 300 d",
    );
    shell.fails("unprivileged rbt sort locked -o locked", "cannot write locked");
    shell.ok("cmp f locked; unprivileged rbt sort d/f -o d/f; unprivileged rbt load d/s f");
    shell.ok("unprivileged rbt compact d/s; chmod 700 d; rbt scan d/s | cmp - d/f");
}

#[test]
fn a_file_that_is_a_mount_point_is_written_in_place() {
    let shell = Shell::new();
    shell.ok(r"printf 'b\na\n' >f; touch point");
    if !shell.run("unshare -rm mount --bind f point").status.success() {
        return eprintln!("skipped: this user cannot mount");
    }
    let script =
        "unshare -rm sh -c 'mount --bind f point && rbt sort point -o point'; cat f; ls -A";
    assert_eq!(shell.ok(script), "a\nb\nf\npoint\n");
}

#[test]
fn a_copy_of_a_store_has_its_mode() {
    let shell = Shell::new();
    let script =
        "umask 022; rbt load s; chmod 600 s; rbt compact s -o t; chmod 440 s; rbt compact s -o u
        rbt compact t; rbt sort -o new; stat -c %a t u new";
    assert_eq!(shell.ok(script), "600\n640\n644\n");
}

#[test]
fn the_acl_and_attributes_carry_over_and_none_is_inherited() {
    let shell = Shell::new();
    shell.ok(r"printf 'b\na\n' >f; rbt load s; mkdir d; cp f s d; chmod 640 d/*");
    let set =
        |file, name, value: &[u8]| setxattr(shell.path(file), name, value, XattrFlags::empty());
    let prepared = ["f", "s"]
        .iter()
        .try_for_each(|file| set(*file, ACL, &acl()).and(set(*file, "user.note", b"kept")));
    if let Err(error) = prepared.and(set("d", "system.posix_acl_default", &acl())) {
        return eprintln!("skipped: {error}");
    }
    shell.ok("rbt sort f -o f; rbt compact s; rbt compact s -o t");
    for file in ["f", "s", "t"] {
        assert_eq!(attribute(&shell, file, ACL), Some(acl()), "{file}");
        assert_eq!(attribute(&shell, file, "user.note").unwrap(), b"kept");
    }
    shell.ok("rbt sort d/f -o d/f; rbt compact d/s; rbt compact d/s -o d/t");
    assert_eq!(["d/f", "d/s", "d/t"].map(|file| attribute(&shell, file, ACL)), [None, None, None]);
}

#[test]
fn the_files_of_other_users_keep_their_owner_and_group() {
    let shell = Shell::new();
    if !is_root() || !shell.run("touch f; chown 5001:5000 f").status.success() {
        return eprintln!("skipped: only root can give files away");
    }
    let owners = |file| shell.ok(&format!("stat -c '%u %g %a' {file}"));
    let member = "setpriv --groups 5000 --bounding-set=-all --inh-caps=-all";
    shell.ok(r"mkdir -m 1777 d; printf 'b\na\n' >d/f; rbt load s; cp s d/s");
    shell.ok("chown 5001:5000 d d/* s; chmod 660 d/* s; rbt compact s; rbt sort d/f -ro d/f");
    assert_eq!(shell.ok(&format!("{member} rbt sort d/f -o d/f; cat d/f")), "a\nb\n");
    assert_eq!([owners("s"), owners("d/f")], ["5001 5000 660\n"; 2]);
    shell.fails(&format!("{member} rbt compact d/s"), "write a copy with -o");
    assert_eq!(shell.ok("ls -A d"), "f\ns\n");

    shell.warns(&format!("{member} rbt compact s"), "could not all be kept");
    assert_eq!(owners("s"), "0 5000 660\n");
    // Without the group, its rights must not pass to another.
    shell.warns("chmod 664 s; unprivileged rbt compact s", "could not all be kept");
    assert_eq!(owners("s"), "0 0 644\n");
}
