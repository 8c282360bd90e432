//! Numbers and names as the reports write them.

/// `number` with a comma between thousands.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub fn count(number: u64, one: &str, many: &str) -> String {
    let noun = if number == 1 { one } else { many };
    format!("{} {noun}", grouped(number))
}

/// A share of 1, which rounding never turns into nothing.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        ..0.1 => "under 0.1%".to_owned(),
        small @ ..9.95 => format!("{small:.1}%"),
        large => format!("{large:.0}%"),
    }
}

/// Names come from the program's files, and must not steer the terminal or break a line.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "?")
}

/// A program's name and its process id.
pub fn process_label(command: &[String], pid: u32) -> String {
    let path = command.first().map_or("", String::as_str);
    format!("{}[{pid}]", path.rsplit('/').next().unwrap_or(path))
}

/// The most characters of a name that are shown.
const LONGEST_NAME: usize = 64;

/// A name that fits a table. It loses template and function arguments, the innermost first, and
/// then if need be its middle.
pub fn shortened(name: &str) -> String {
    let fits = |name: &String| name.chars().count() <= LONGEST_NAME;
    let forms = [usize::MAX, 2, 1, 0].map(|depth| without_arguments_below(name, depth));
    if let Some(form) = forms.iter().find(|form| fits(form)) {
        return form.clone();
    }
    let letters: Vec<_> = forms[3].chars().collect();
    let (head, tail) = (LONGEST_NAME / 4, LONGEST_NAME - LONGEST_NAME / 4 - 1);
    let kept = letters[..head].iter().chain(&['…']);
    kept.chain(&letters[letters.len() - tail..]).collect()
}

fn without_arguments_below(name: &str, deepest: usize) -> String {
    let (mut short, mut depth) = (String::new(), 0);
    for (place, letter) in name.char_indices() {
        let (before, after) = name.split_at(place);
        let is_operator = before
            .trim_end_matches(['<', '>', '-', '=', '('])
            .ends_with("operator");
        if matches!(letter, '>' | ')') && !is_operator && depth > 0 {
            depth -= 1;
        }
        if depth <= deepest {
            short.push(letter);
        }
        if matches!(letter, '<' | '(') && !is_operator {
            if depth == deepest && !after.starts_with("()") {
                short.push('…');
            }
            depth += 1;
        }
    }
    short
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_names_lose_their_arguments_and_keep_their_function() {
        let short = "bank::Account<long>::deposit";
        assert_eq!(shortened(short), short);
        let text = "std::basic_string<char, std::char_traits<char>, std::allocator<char> >";
        assert_eq!(
            shortened(&format!("Cache<{text}>::get")),
            "Cache<std::basic_string<…>>::get"
        );
        let wide = format!("Log<{text}, {text}, {text}, {text}>::operator<<");
        assert_eq!(shortened(&wide), "Log<…>::operator<<");
        let flat = shortened(&("é".repeat(200) + "::post"));
        assert!(flat.chars().count() == LONGEST_NAME && flat.ends_with("::post"));
    }
}
