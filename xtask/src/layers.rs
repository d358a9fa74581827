//! The modules of a crate import one way only.

use std::{
    collections::HashMap,
    fs, mem,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use syn::{Attribute, Item, UseTree, visit, visit::Visit};

/// A crate's root file, one of its modules, and that module's children. Each child may use those
/// before it.
const LAYERS: [(&str, &str, &str); 3] = [
    (
        "rbt-core/src/lib.rs",
        "",
        "base codec memory io sched keys tree scheme options scratch dict store api",
    ),
    ("rbt-core/src/lib.rs", "dict", "message merge run version policy env read job writer"),
    ("rbt-bench/src/main.rs", "", "workload engine schemes transfers worker cases runner report"),
];

/// From the crate's root.
type Name = Vec<String>;

pub fn check(project: &Path) -> Result<()> {
    for (root, parent, order) in LAYERS {
        let faults = Crate::read(&project.join(root))?.faults(parent, order);
        ensure!(faults.is_empty(), "{root} has layers out of order:\n{}", faults.join("\n"));
    }
    Ok(())
}

#[derive(Default)]
struct Crate {
    modules: Vec<Name>,
    /// A module, and something that it names.
    uses: Vec<(Name, Name)>,
    /// What each name that a `use` has brought in stands for.
    imports: HashMap<Name, Name>,
    /// While it is being read: the module at hand, and those in files of their own.
    module: Name,
    unread: Vec<Name>,
}

impl Crate {
    fn read(root: &Path) -> Result<Self> {
        let mut read = Self { unread: vec![Name::new()], ..Self::default() };
        while let Some(module) = read.unread.pop() {
            let file = file_of(root, &module);
            let text = fs::read_to_string(&file).with_context(|| file.display().to_string())?;
            read.module = module;
            read.visit_file(&syn::parse_file(&text)?);
        }
        Ok(read)
    }

    fn faults(&self, parent: &str, order: &str) -> Vec<String> {
        let parent: Name = parent.split_terminator("::").map(String::from).collect();
        let child = |name: &Name| name.strip_prefix(&parent[..])?.first().cloned();
        let rank =
            |name: &Name| order.split(' ').position(|one| child(name).as_deref() == Some(one));
        let unlisted =
            self.modules.iter().filter(|one| child(one).is_some() && rank(one).is_none());
        let backward = self.uses.iter().filter_map(|(module, used)| {
            let used = self.meanings(used).find(|&name| rank(name).is_some())?;
            (rank(module)? < rank(used)?)
                .then(|| format!("{} uses {}", module.join("::"), used.join("::")))
        });
        unlisted.map(|one| format!("{} is in no layer", one.join("::"))).chain(backward).collect()
    }

    /// The name, and then what it stands for, through one `use` after another.
    fn meanings<'a>(&'a self, name: &'a Name) -> impl Iterator<Item = &'a Name> {
        let imported =
            |name: &&Name| (1..=name.len()).find_map(|len| self.imports.get(&name[..len]));
        std::iter::successors(Some(name), imported)
    }

    /// Notes a path as it is written in the module at hand.
    fn note(&mut self, path: &[String]) -> Name {
        let mut name = self.module.clone();
        for part in path {
            match part.as_str() {
                "crate" => name.clear(),
                "super" => _ = name.pop(),
                "self" => {}
                _ => name.push(part.clone()),
            }
        }
        self.uses.push((self.module.clone(), name.clone()));
        name
    }

    fn note_use(&mut self, path: &[String], tree: &UseTree) {
        let longer = |last: &syn::Ident| [path, &[last.to_string()]].concat();
        let (used, known_as) = match tree {
            UseTree::Path(step) => return self.note_use(&longer(&step.ident), &step.tree),
            UseTree::Group(all) => {
                return all.items.iter().for_each(|one| self.note_use(path, one));
            }
            UseTree::Glob(_) => return drop(self.note(path)),
            UseTree::Name(last) => (&last.ident, &last.ident),
            UseTree::Rename(last) => (&last.ident, &last.rename),
        };
        let used = self.note(&longer(used));
        let known_as = [&self.module[..], &[known_as.to_string()]].concat();
        // As in `use rand::rand`, which would stand for itself for ever.
        if !used.starts_with(&known_as) {
            self.imports.insert(known_as, used);
        }
    }
}

impl Visit<'_> for Crate {
    fn visit_item(&mut self, item: &Item) {
        match item {
            Item::Use(import) => self.note_use(&[], &import.tree),
            Item::Mod(module) if is_outside_the_layers(&module.attrs) => {}
            Item::Mod(module) => {
                let name = [&self.module[..], &[module.ident.to_string()]].concat();
                self.modules.push(name.clone());
                if module.content.is_none() {
                    return self.unread.push(name);
                }
                let outer = mem::replace(&mut self.module, name);
                visit::visit_item(self, item);
                self.module = outer;
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.note(&path.segments.iter().map(|part| part.ident.to_string()).collect::<Name>());
        visit::visit_path(self, path);
    }
}

/// Tests, and modules that only list names for other crates.
fn is_outside_the_layers(attributes: &[Attribute]) -> bool {
    let lists = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    lists.map(|list| list.tokens.to_string()).any(|words| words == "test" || words == "hidden")
}

fn file_of(root: &Path, module: &Name) -> PathBuf {
    let path = root.with_file_name(module.join("/"));
    match module.is_empty() {
        true => root.to_owned(),
        false if path.is_dir() && path.join("mod.rs").exists() => path.join("mod.rs"),
        false => path.with_extension("rs"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn faults(low: &str) -> Vec<String> {
        let source = format!(
            "pub use high::Exported; mod low {{ {low} }} mod high {{ use crate::low::Thing; }}"
        );
        let mut read = Crate::default();
        read.visit_file(&syn::parse_file(&source).unwrap());
        read.faults("", "low high")
    }

    #[test]
    fn every_way_to_name_a_higher_layer_is_found() {
        assert_eq!(faults("#[cfg(test)] mod tests { use crate::high::Thing; }"), [""; 0]);
        assert_eq!(faults("use crate::{high::{Thing as Other}};"), ["low uses high::Thing"]);
        assert_eq!(faults("use crate::Exported;"), ["low uses high::Exported"]);
        assert_eq!(faults("use super::high::*;"), ["low uses high"]);
        assert_eq!(faults("fn f() { crate::high::g() }"), ["low uses high::g"]);
        assert_eq!(faults("} mod other {"), ["other is in no layer"]);
    }
}
