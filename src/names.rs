//! How names that people type are matched.

/// Whether `typed` spells `name`, ignoring case and surrounding spaces, with `_` standing for `-`.
pub fn spells(typed: &[u8], name: &str) -> bool {
    let canonical = |byte: &u8| match byte {
        b'_' => b'-',
        other => other.to_ascii_lowercase(),
    };
    typed.trim_ascii().iter().map(canonical).eq(name.bytes())
}

#[cfg(test)]
mod tests {
    use super::spells;

    #[test]
    fn case_spaces_and_underscores_do_not_matter() {
        assert!(spells(b" CLH_Timeout\t\n", "clh-timeout"));
    }

    #[test]
    fn parts_of_a_name_do_not_match() {
        for typed in ["", "cl", "clh-", "c lh"] {
            assert!(!spells(typed.as_bytes(), "clh"), "{typed:?}");
        }
    }
}
