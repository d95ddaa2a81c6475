//! The library's files import only from the layers above them, and never in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::{self, Visit};
use syn::{Item, UseTree};

/// The names on the way from the crate's root to a module or an item.
type Route = Vec<String>;

/// What one file says of other modules.
#[derive(Default)]
struct File {
    modules: Vec<String>,
    /// By the name that each is passed on under.
    reexports: BTreeMap<String, Route>,
    mentions: Vec<Route>,
}

impl Visit<'_> for File {
    fn visit_item(&mut self, item: &Item) {
        match item {
            Item::Mod(module) if module.attrs.iter().any(is_cfg_test) => {}
            Item::Mod(module) if module.content.is_none() => {
                self.modules.push(module.ident.to_string())
            }
            Item::Use(import) if matches!(import.vis, syn::Visibility::Inherited) => {
                self.mentions.extend(routes(&import.tree));
            }
            Item::Use(export) => {
                self.reexports.extend(
                    routes(&export.tree)
                        .into_iter()
                        .map(|route| (route.last().unwrap().clone(), route)),
                );
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.mentions.push(path.segments.iter().map(|part| part.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }
}

fn is_cfg_test(attribute: &syn::Attribute) -> bool {
    attribute.path().is_ident("cfg")
        && attribute.meta.require_list().unwrap().tokens.to_string() == "test"
}

fn routes(tree: &UseTree) -> Vec<Route> {
    match tree {
        UseTree::Path(path) => routes(&path.tree)
            .into_iter()
            .map(|rest| [vec![path.ident.to_string()], rest].concat())
            .collect(),
        UseTree::Name(syn::UseName { ident }) | UseTree::Rename(syn::UseRename { ident, .. }) => {
            vec![vec![ident.to_string()]]
        }
        UseTree::Glob(_) => vec![Vec::new()],
        UseTree::Group(group) => group.items.iter().flat_map(routes).collect(),
    }
}

struct Crate(BTreeMap<Route, File>);

impl Crate {
    /// `read` returns the source of a module.
    fn new(read: impl Fn(&Route) -> String) -> Self {
        let (mut files, mut left) = (BTreeMap::new(), vec![Route::new()]);
        while let Some(module) = left.pop() {
            let mut file = File::default();
            file.visit_file(&syn::parse_file(&read(&module)).unwrap());
            left.extend(
                file.modules
                    .iter()
                    .map(|child| [&module[..], std::slice::from_ref(child)].concat()),
            );
            files.insert(module, file);
        }
        Self(files)
    }

    /// The module that defines what `route` names, through any re-exports; none for other crates.
    fn resolve(&self, from: &Route, route: &[String]) -> Option<Route> {
        let mut module = from.clone();
        for (depth, name) in route.iter().enumerate() {
            let file = &self.0[&module];
            match name.as_str() {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                "self" => {}
                _ if file.modules.contains(name) => module.push(name.clone()),
                _ if depth == 0 => return None,
                _ if file.reexports.contains_key(name) => {
                    return self.resolve(&module, &file.reexports[name]).or(Some(module));
                }
                _ => break,
            }
        }
        Some(module)
    }

    fn imports(&self, module: &Route) -> BTreeSet<Route> {
        let imported =
            self.0[module].mentions.iter().filter_map(|route| self.resolve(module, route));
        imported.filter(|other| other != module).collect()
    }

    fn faults(&self) -> Vec<String> {
        let layer = |module: &Route| {
            self.0[&Route::new()].modules.iter().position(|top| Some(top) == module.first())
        };
        let mut faults = Vec::new();
        for module in self.0.keys().filter(|module| !module.is_empty()) {
            let (name, imports) = (module.join("::"), self.imports(module));
            let below = imports.iter().filter(|other| layer(other) > layer(module));
            faults.extend(
                below.map(|other| format!("{name} imports {} from below", other.join("::"))),
            );

            let (mut reached, mut left) = (BTreeSet::new(), Vec::from_iter(imports));
            while let Some(other) = left.pop() {
                if reached.insert(other.clone()) {
                    left.extend(self.imports(&other));
                }
            }
            faults.extend(reached.contains(module).then(|| format!("{name} is in a circle")));
        }
        faults
    }
}

#[test]
fn the_library_keeps_to_its_layers() {
    let library = Crate::new(|module| {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module.join("/"));
        let files = [path.join("lib.rs"), path.join("mod.rs"), path.with_extension("rs")];
        files.iter().find_map(|file| std::fs::read_to_string(file).ok()).unwrap()
    });
    assert!(library.0.keys().map(|module| library.imports(module).len()).sum::<usize>() > 100);
    assert_eq!(library.faults(), Vec::<String>::new());
}

#[test]
fn circles_and_imports_from_below_are_found_through_reexports() {
    let tangled = Crate::new(|module| {
        let source = match module.join("/").as_str() {
            "" => "mod upper; mod lower; pub use lower::A;",
            "upper" => "fn call() { crate::A::new(); }",
            "lower" => "mod a; mod b; pub use a::A;",
            "lower/a" => "use super::b::B;",
            _ => "use super::A;",
        };
        source.into()
    });
    let expected =
        ["lower::a is in a circle", "lower::b is in a circle", "upper imports lower::a from below"];
    assert_eq!(tangled.faults(), expected);
}
