//! `lockwork manual`: the man pages and shell completions, made from the command's own definition.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;
use lockwork::Kind;

const SOURCE: &str = concat!("Lockwork ", env!("CARGO_PKG_VERSION"));

/// The sections of `lockwork.1` that clap knows nothing of.
const COMMAND_SECTIONS: &str = include_str!("../../packaging/man/lockwork.1.in");
const LIBRARY_PAGE: &str = include_str!("../../packaging/man/lockwork.3.in");
const SEE_ALSO: &str = ".SH SEE ALSO\n.BR lockwork (1),\n.BR lockwork (3)\n";

const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/lockwork"),
    (Shell::Fish, "fish/vendor_completions.d/lockwork.fish"),
    (Shell::Zsh, "zsh/site-functions/_lockwork"),
];

#[derive(clap::Args)]
pub struct Args {
    /// Where to write them, laid out like /usr/share
    #[arg(value_hint = clap::ValueHint::DirPath)]
    folder: PathBuf,
}

pub fn main(Args { folder }: Args) -> Result<ExitCode> {
    for (shell, name) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut public_command(), "lockwork", &mut script);
        write(&folder.join(name), &script)?;
    }

    let mut command = public_command().disable_help_subcommand(true);
    command.build();
    let subcommands = command.get_subcommands().map(|sub| (sub, SEE_ALSO));
    for (command, ending) in subcommands.chain([(&command, COMMAND_SECTIONS)]) {
        let man = Man::new(command.clone()).source(SOURCE);
        let mut page = Vec::new();
        man.render(&mut page)?;
        page.extend(fill_in(ending).as_bytes());
        write(&folder.join("man/man1").join(man.get_filename()), &page)?;
    }

    let page = fill_in(LIBRARY_PAGE);
    write(&folder.join("man/man3/lockwork.3"), page.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

/// The command without its hidden subcommands, which the generators would otherwise offer.
fn public_command() -> clap::Command {
    let whole = crate::Cli::command();
    let public = whole.get_subcommands().filter(|sub| !sub.is_hide_set());
    clap::Command::new("lockwork")
        .about(whole.get_about().cloned().unwrap_or_default())
        .version(env!("CARGO_PKG_VERSION"))
        .subcommand_required(true)
        .subcommands(public.cloned())
}

fn fill_in(template: &str) -> String {
    let entry = |kind: &Kind| {
        let name = kind.name().replace('-', "\\-");
        let (algorithm, order, waits) = (kind.algorithm(), kind.order(), kind.waits());
        let algorithm = algorithm.replace('`', "");
        format!(".TP\n.B {name}\n{algorithm}.\n.br\nOrder: {order}. Waits: {waits}.\n")
    };
    let kinds: String = Kind::ALL.iter().map(entry).collect();
    template
        .replace("@KINDS@\n", &kinds)
        .replace("@SOURCE@", SOURCE)
}

fn write(path: &Path, contents: &[u8]) -> Result<()> {
    fs::create_dir_all(path.parent().expect("a file in a folder"))
        .and_then(|()| fs::write(path, contents))
        .with_context(|| format!("cannot write {}", path.display()))
}
