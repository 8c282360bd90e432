//! The shell of every HTML report: one page that needs no other file.
//!
//! Every argument is text and gets escaped, except those named `markup` or `svg`.

use std::fmt::{self, Display};

const STYLE: &str = include_str!("html.css");

/// Makes `text` safe both between tags and inside a quoted attribute.
pub fn escape(text: &str) -> String {
    html_escape::encode_quoted_attribute(text).into_owned()
}

/// One cell of a [`Table`].
pub struct Cell {
    class: &'static str,
    markup: String,
}

impl Cell {
    /// Text, aligned left.
    pub fn text(text: impl Display) -> Self {
        Self::markup(escape(&text.to_string()))
    }

    /// A figure, aligned right. Its column's heading follows it.
    pub fn number(text: impl Display) -> Self {
        Self {
            class: "number",
            ..Self::text(text)
        }
    }

    /// Markup that the caller has escaped.
    pub fn markup(markup: impl Into<String>) -> Self {
        Self {
            class: "text",
            markup: markup.into(),
        }
    }
}

/// A table with one row of headings. It displays as markup.
pub struct Table {
    headings: Vec<String>,
    rows: Vec<(&'static str, Vec<Cell>)>,
}

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self {
            headings: headings.into_iter().map(|h| escape(h.as_ref())).collect(),
            rows: Vec::new(),
        }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        self.classed_row("", cells);
    }

    /// A row in one of the stylesheet's classes: `baseline`, `good`, `bad` or `muted`.
    pub fn classed_row(&mut self, class: &'static str, cells: impl IntoIterator<Item = Cell>) {
        self.rows.push((class, cells.into_iter().collect()));
    }

    fn column_class(&self, column: usize) -> &'static str {
        let mut cells = self.rows.iter().filter_map(|(_, row)| row.get(column));
        if cells.any(|cell| cell.class == "number") {
            "number"
        } else {
            "text"
        }
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "<div class=\"scroll\"><table>\n<thead><tr>")?;
        for (column, heading) in self.headings.iter().enumerate() {
            let class = self.column_class(column);
            write!(out, "<th class=\"{class}\">{heading}</th>")?;
        }
        writeln!(out, "</tr></thead>\n<tbody>")?;
        for (class, cells) in &self.rows {
            write!(out, "<tr class=\"{class}\">")?;
            for Cell { class, markup } in cells {
                write!(out, "<td class=\"{class}\">{markup}</td>")?;
            }
            writeln!(out, "</tr>")?;
        }
        write!(out, "</tbody></table></div>")
    }
}

/// A report, built from top to bottom. It displays as a whole document.
pub struct Page {
    title: String,
    body: String,
}

impl Page {
    pub fn new(title: &str) -> Self {
        Self {
            title: escape(title),
            body: String::new(),
        }
    }

    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.element("h2", text)
    }

    pub fn paragraph(&mut self, text: &str) -> &mut Self {
        self.element("p", text)
    }

    /// A command line, a call stack or other text whose layout matters.
    pub fn code(&mut self, text: &str) -> &mut Self {
        self.element("pre", text)
    }

    pub fn table(&mut self, table: &Table) -> &mut Self {
        self.markup(&table.to_string())
    }

    /// An inline drawing, which shrinks to the page's width if it has a `viewBox`.
    pub fn figure(&mut self, svg: &str, caption: &str) -> &mut Self {
        let caption = escape(caption);
        self.markup(&format!(
            "<figure>{svg}<figcaption>{caption}</figcaption></figure>"
        ))
    }

    /// Markup that the caller has escaped.
    pub fn markup(&mut self, markup: &str) -> &mut Self {
        self.body.push_str(markup);
        self.body.push('\n');
        self
    }

    fn element(&mut self, tag: &str, text: &str) -> &mut Self {
        self.markup(&format!("<{tag}>{}</{tag}>", escape(text)))
    }
}

impl Display for Page {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { title, body } = self;
        write!(
            out,
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n\
             <body>\n<h1>{title}</h1>\n{body}</body>\n</html>\n"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_everywhere() {
        let name = "std::vector<b>&\"'";
        let mut table = Table::new([name]);
        table.row([Cell::text(name), Cell::number(name)]);
        let mut page = Page::new(name);
        page.heading(name).paragraph(name);
        page.code(name).table(&table).figure("<svg/>", name);

        let page = page.to_string();
        assert!(!page.contains("<b>"));
        assert_eq!(page.matches("&lt;b&gt;&amp;&quot;&#x27;").count(), 9);
        assert!(page.contains("<svg/>"));
    }
}
