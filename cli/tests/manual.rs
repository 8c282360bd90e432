//! The man pages and completions follow the command and the list of kinds.

mod common;

use common::{Scratch, read_text, run};
use lockwork::Kind;

#[test]
fn pages_and_completions_name_every_kind() {
    let scratch = Scratch::new();
    run(scratch.lockwork().args(["manual", "share"])).success();
    for file in [
        "man/man1/lockwork.1",
        "man/man1/lockwork-run.1",
        "man/man3/lockwork.3",
        "bash-completion/completions/lockwork",
        "zsh/site-functions/_lockwork",
        "fish/vendor_completions.d/lockwork.fish",
    ] {
        let text = read_text(scratch.path("share").join(file)).replace("\\-", "-");
        for kind in Kind::ALL {
            assert!(text.contains(kind.name()), "{file}: {kind:?}");
        }
        assert!(!text.contains("manual"), "{file} shows the hidden command");
        assert!(!text.contains("@SOURCE@"), "{file}");
    }
}
