//! Draws a failing run as one self-contained HTML file, with no scripts.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::checksum::checksum;
use super::explain::Explanation;
use super::fold::{self, Row};
use super::names::{clip, grouped, place, Names};
use super::{Context, Observed};

const STEP_BUDGET: usize = 400;
/// In characters.
const LONGEST_TEXT: usize = 20_000;
const LONGEST_LINE: usize = 200;
/// In bytes.
const LARGEST_SOURCE: u64 = 4 << 20;

// The layout, in pixels.
const CARD_WIDTH: usize = 340;
const CARD_HEIGHT: usize = 60;
const FOLD_HEIGHT: usize = 24;
const GUTTER: usize = 56;
const GAP: usize = 8;
const HEADER: usize = 36;

/// Writes the picture and gives its path, or says why it could not.
pub(super) fn write(
    explanation: &Explanation,
    names: &Names,
    context: &Context,
    command: &str,
) -> Result<PathBuf, String> {
    let folder = target_folder().join("dcdpor");
    let test: String = context
        .test
        .chars()
        .take(80)
        .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' })
        .collect();
    // One file per model, so that failing again replaces it.
    let model = checksum(format!("{} {}", context.test, place(context.model)).as_bytes());
    let path = folder.join(format!("{test}-{model:08x}.html"));
    let page = page(explanation, names, context, command);
    match fs::create_dir_all(&folder).and_then(|()| fs::write(&path, page)) {
        Ok(()) => Ok(path),
        Err(error) => Err(format!("cannot write to {}: {error}", folder.display())),
    }
}

fn target_folder() -> PathBuf {
    // A relative CARGO_TARGET_DIR starts from where cargo was run, which a test cannot know.
    let configured = env::var_os("CARGO_TARGET_DIR")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute());
    let around_program = || {
        let program = env::current_exe().ok()?;
        let mut folders = program.ancestors().skip(1).take(4);
        folders
            .find(|folder| {
                ["CACHEDIR.TAG", ".rustc_info.json"]
                    .iter()
                    .any(|mark| folder.join(mark).exists())
            })
            .map(Path::to_path_buf)
    };
    configured
        .or_else(around_program)
        .unwrap_or_else(|| "target".into())
}

fn page(explanation: &Explanation, names: &Names, context: &Context, command: &str) -> String {
    let rows = fold::fold(names.trace, &explanation.culprits, STEP_BUDGET);
    let block = |tag: &str, text: &str| match text {
        "" => String::new(),
        _ => format!("<{tag}>{}</{tag}>\n", escape(&clip(text, LONGEST_TEXT))),
    };
    let objects: Vec<_> = fold::shown_objects(names.trace, &rows)
        .into_iter()
        .map(|object| names.object_and_origin(object))
        .collect();
    let caption = format!(
        "Run {} of {}, the model at {}. Time runs down. An arrow leads from a write to a read that \
         observed it, and is dashed if the read is stale. The fault is in red.",
        grouped(context.run),
        context.test,
        place(context.model)
    );
    [
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n".into(),
        block("title", &format!("dcdpor: {}", context.test)),
        format!("<style>\n{}</style>\n<body>\n", include_str!("picture.css")),
        block("h1", &explanation.headline),
        block("pre", &explanation.details.join("\n")),
        explanation
            .advice
            .iter()
            .map(|advice| block("p", advice))
            .collect(),
        block("p", &caption),
        diagram(explanation, names, &rows),
        block("pre", &objects.join("\n")),
        block("pre", command),
        "</body>\n</html>\n".into(),
    ]
    .concat()
}

/// The top left corner of a card.
#[derive(Clone, Copy)]
struct Corner {
    x: usize,
    y: usize,
}

fn diagram(explanation: &Explanation, names: &Names, rows: &[Row]) -> String {
    let steps = &names.trace.steps;
    let ended = explanation.endings.iter().map(|ending| ending.thread);
    let threads: BTreeSet<usize> = fold::shown(rows)
        .map(|step| steps[step].thread)
        .chain(ended)
        .collect();
    let left = |thread: usize| GUTTER / 2 + threads.range(..thread).count() * (CARD_WIDTH + GUTTER);
    let width = threads.len() * (CARD_WIDTH + GUTTER);

    let mut sources = Sources::default();
    let mut corners = HashMap::new();
    let (mut cards, mut arrows) = (String::new(), String::new());
    let mut y = HEADER;
    for row in rows {
        match row {
            Row::Step(index) => {
                let step = &steps[*index];
                let corner = Corner {
                    x: left(step.thread),
                    y,
                };
                let stale = if step.stale { "stale" } else { "" };
                let style = if explanation.culprits.contains(index) {
                    "fault"
                } else {
                    stale
                };
                let title = format!("{}. {}", index + 1, names.action(step));
                cards += &card(
                    corner,
                    style,
                    &title,
                    &names.result(step),
                    &place(step.site),
                    &mut sources,
                );
                if let Some(Observed::Step(write)) = step.observed {
                    arrows.extend(corners.get(&write).map(|&from| arrow(from, corner, stale)));
                }
                corners.insert(*index, corner);
                y += CARD_HEIGHT + GAP;
            }
            Row::Folded(steps, reason) => {
                let note = reason.describe(steps);
                cards += &format!("<div class=\"fold\" style=\"top:{y}px;width:{width}px;height:{FOLD_HEIGHT}px\">{note}</div>\n");
                y += FOLD_HEIGHT + GAP;
            }
        }
    }
    for ending in &explanation.endings {
        let corner = Corner {
            x: left(ending.thread),
            y,
        };
        cards += &card(
            corner,
            "fault",
            &ending.what,
            "",
            ending.place.as_deref().unwrap_or(""),
            &mut sources,
        );
    }
    let height = if explanation.endings.is_empty() {
        y
    } else {
        y + CARD_HEIGHT + GAP
    };

    let lanes = threads.iter().map(|&thread| {
        let (x, width, name) = (left(thread) - GAP, CARD_WIDTH + 2 * GAP, escape(&names.thread(thread)));
        format!("<div class=\"lane\" style=\"left:{x}px;width:{width}px;height:{height}px\">{name}</div>\n")
    });
    format!(
        "<div class=\"run\" style=\"width:{width}px;height:{height}px\">\n{}\
         <svg width=\"{width}\" height=\"{height}\">\n\
         <marker id=\"head\" viewBox=\"0 0 8 8\" refX=\"8\" refY=\"4\" markerWidth=\"6\" markerHeight=\"6\" orient=\"auto\">\
         <path d=\"M0 0L8 4L0 8z\"/></marker>\n{arrows}</svg>\n{cards}</div>\n",
        lanes.collect::<String>()
    )
}

fn card(
    Corner { x, y }: Corner,
    style: &str,
    title: &str,
    result: &str,
    place: &str,
    sources: &mut Sources,
) -> String {
    let place = &clip(place, 2 * LONGEST_LINE);
    let source = sources.quote(place);
    let tip = escape(&format!("{title}\n{result}\n{place}\n{source}"));
    let (title, result, source) = (escape(title), escape(result), escape(&source));
    format!(
        "<div class=\"card {style}\" title=\"{tip}\" style=\"left:{x}px;top:{y}px;width:{CARD_WIDTH}px;height:{CARD_HEIGHT}px\">\
         <div><b>{title}</b></div><div>{result}</div><div class=\"source\">{source}</div></div>\n"
    )
}

/// A curve between the facing sides of two cards, or down the left side of one column.
fn arrow(write: Corner, read: Corner, style: &str) -> String {
    let bend = GUTTER / 2;
    // A side's x, and the x that the curve leaves it towards.
    let side = |card: Corner, other: Corner| match card.x < other.x {
        true => (card.x + CARD_WIDTH, card.x + CARD_WIDTH + bend),
        false => (card.x, card.x - bend),
    };
    let ((x1, pull1), (x2, pull2)) = (side(write, read), side(read, write));
    let (y1, y2) = (write.y + CARD_HEIGHT * 2 / 3, read.y + CARD_HEIGHT / 3);
    format!("<path class=\"{style}\" d=\"M{x1} {y1}C{pull1} {y1} {pull2} {y2} {x2} {y2}\"/>\n")
}

/// The lines of the source files read so far. A file that cannot be read has none.
#[derive(Default)]
struct Sources(HashMap<String, Vec<String>>);

impl Sources {
    /// The numbered source line at `file:line:column`, or else that place itself.
    fn quote(&mut self, place: &str) -> String {
        let mut line = || {
            let (file, number) = place.rsplit_once(':')?.0.rsplit_once(':')?;
            let lines = self
                .0
                .entry(file.into())
                .or_insert_with(|| read_source(file).unwrap_or_default());
            let text = lines.get(number.parse::<usize>().ok()?.checked_sub(1)?)?;
            Some(format!("{number}: {}", clip(text.trim(), LONGEST_LINE)))
        };
        line().unwrap_or_else(|| place.into())
    }
}

/// The compiler names files from the workspace's root, which is at or above a test's own folder.
pub(crate) fn read_source(file: &str) -> Option<Vec<String>> {
    let path = env::current_dir()
        .ok()?
        .ancestors()
        .map(|folder| folder.join(file))
        .find(|path| path.is_file())?;
    if path.metadata().ok()?.len() > LARGEST_SOURCE {
        return None;
    }
    Some(
        fs::read_to_string(path)
            .ok()?
            .lines()
            .map(String::from)
            .collect(),
    )
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::explain::explain;
    use crate::report::samples::{self, Random};
    use crate::report::{Fault, Trace};

    fn draw(trace: &Trace, text: &str) -> String {
        let names = Names::new(trace);
        let context = Context {
            test: text.into(),
            ..samples::context()
        };
        let fault = Fault::Panic {
            thread: 1,
            message: text.into(),
            place: Some(text.into()),
            stuck: None,
        };
        page(&explain(&fault, &names, &context), &names, &context, text)
    }

    #[test]
    fn it_has_columns_arrows_source_lines_and_the_fault() {
        let page = draw(&samples::trace(), "oops");
        assert_eq!(page.matches("class=\"lane\"").count(), 2);
        assert_eq!(page.matches("<path class").count(), 1);
        assert_eq!(page.matches("card fault").count(), 1);
        assert!(page.contains("site: here()"), "{page}");
    }

    #[test]
    fn the_users_text_stays_text() {
        let markup = "\"><img src=x>";
        let mut trace = samples::trace();
        trace.threads[1].name = Some(markup.into());
        trace.steps[1].wrote = Some(markup.into());
        let page = draw(&trace, markup);
        assert!(
            !page.contains("<img") && page.contains("&quot;&gt;&lt;img src=x&gt;"),
            "{page}"
        );
    }

    #[test]
    fn its_size_is_bounded() {
        let mut random = Random(2);
        let steps = (0..100_000)
            .map(|_| samples::step(random.below(3), "load", 0))
            .collect();
        let page = draw(
            &Trace {
                steps,
                ..samples::trace()
            },
            &"long ".repeat(1 << 20),
        );
        assert!(page.len() < 1 << 20, "{} bytes", page.len());
    }
}
