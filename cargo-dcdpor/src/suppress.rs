//! Reads `suppress` from `[package.metadata.dcdpor]` and `[workspace.metadata.dcdpor]`.

use crate::Result;
use cargo_metadata::Metadata;

/// A line for each place: the folder of the package that it is for, or nothing, then a tab and the place.
pub fn places(metadata: &Metadata) -> Result<String> {
    let root = metadata.workspace_root.join("Cargo.toml");
    let packages = metadata.packages.iter().map(|package| {
        let folder = package
            .manifest_path
            .parent()
            .map_or("", |folder| folder.as_str());
        (&package.metadata, &package.manifest_path, folder)
    });
    let mut lines = String::new();
    for (tables, manifest, folder) in packages.chain([(&metadata.workspace_metadata, &root, "")]) {
        let Some(table) = tables.get("dcdpor") else {
            continue;
        };
        let complaint = |what: &str| {
            format!(
                "{what} in the `metadata.dcdpor` table of {manifest}. It takes a list of places, \
                 such as: suppress = [\"some-crate\", \"other-crate/src/lib.rs:40\"]"
            )
        };
        for (key, value) in table
            .as_object()
            .ok_or_else(|| complaint("there are no keys"))?
        {
            if key != "suppress" {
                return Err(complaint(&format!("`{key}` is an unknown key")));
            }
            for place in value
                .as_array()
                .map_or(std::slice::from_ref(value), Vec::as_slice)
            {
                let text = place.as_str().map(str::trim);
                let text = text.filter(|text| !text.is_empty() && !text.contains(['\n', '\0']));
                let text = text.ok_or_else(|| complaint(&format!("{place} is not a place")))?;
                lines += &format!("{folder}\t{text}\n");
            }
        }
    }
    Ok(lines)
}
