//! Prints `public-api`'s listing of a file of rustdoc's JSON, and the facts that it leaves out.

use rustdoc_types::{Attribute, Crate, FORMAT_VERSION, Id, Item, ItemEnum};
use std::{env, error::Error, fs};

fn main() -> Result<(), Box<dyn Error>> {
    let path = env::args().nth(1).ok_or("usage: list-api FILE")?;
    let json: Crate = serde_json::from_slice(&fs::read(&path)?)?;
    if json.format_version != FORMAT_VERSION {
        return Err(format!("{path} is not in rustdoc's format {FORMAT_VERSION}").into());
    }
    let api = public_api::Builder::from_rustdoc_json(path).omit_blanket_impls(true);
    for line in api.build()?.items() {
        let note = json
            .index
            .get(&line.id())
            .and_then(|item| note(&json, item));
        println!("{line}{}", note.unwrap_or_default());
    }
    Ok(())
}

/// Where a re-export comes from, or the members that users must name in full. One more of those
/// breaks a program, so it has to change a line and not only add one.
fn note(json: &Crate, item: &Item) -> Option<String> {
    let names = |members: &[Id]| {
        let mut names: Vec<_> = (members.iter().map(|id| &json.index[id]))
            .filter(|member| !has_default(member))
            .filter_map(|member| member.name.as_deref())
            .collect();
        names.sort_unstable();
        format!(" {{{}}}", names.join(", "))
    };
    match &item.inner {
        ItemEnum::Use(it) => Some(format!(" = {}", json.paths[&it.id?].path.join("::"))),
        ItemEnum::Trait(it) => Some(names(&it.items)),
        ItemEnum::Enum(it) if !item.attrs.contains(&Attribute::NonExhaustive) => {
            Some(names(&it.variants))
        }
        _ => None,
    }
}

fn has_default(member: &Item) -> bool {
    match &member.inner {
        ItemEnum::Function(function) => function.has_body,
        ItemEnum::AssocConst { value, .. } => value.is_some(),
        ItemEnum::AssocType { type_, .. } => type_.is_some(),
        _ => false,
    }
}
