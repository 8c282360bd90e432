//! Refreshing a table in the docs.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::table::Table;

/// Puts `table` between `<!-- simulator: NAME -->` and the next `<!-- end -->` in `file`.
pub fn refresh(file: &Path, name: &str, table: &Table) -> Result<()> {
    let refresh = || {
        let text = splice(&fs::read_to_string(file)?, name, &table.markdown());
        anyhow::Ok(fs::write(file, text.context("its markers are missing")?)?)
    };
    refresh().with_context(|| format!("cannot refresh the table `{name}` in {}", file.display()))
}

fn splice(text: &str, name: &str, contents: &str) -> Option<String> {
    let (start, end) = (format!("<!-- simulator: {name} -->"), "<!-- end -->");
    let (before, rest) = text.split_once(&start)?;
    let (old, after) = rest.split_once(end)?;
    let is_own_end = !old.contains("<!--");
    is_own_end.then(|| format!("{before}{start}\n\n{contents}\n{end}{after}"))
}

#[cfg(test)]
mod tests {
    use super::splice;

    #[test]
    fn only_the_named_table_changes() {
        let table = |name, text| format!("<!-- simulator: {name} -->\n\n{text}\n<!-- end -->\n");
        let page = |text| format!("top\n{}{}", table("a", text), table("b", "other"));
        assert_eq!(splice(&page("old"), "a", "new"), Some(page("new")));
        assert_eq!(splice(&page("old"), "c", "new"), None);
        let unended = page("old").replacen("<!-- end -->", "prose", 1);
        assert_eq!(splice(&unended, "a", "new"), None);
    }
}
