//! Draws time against size as SVG: one panel per program, on a logarithmic scale.

use crate::contender::CHECKERS;

const COLOURS: [&str; CHECKERS.len()] = ["#0b5fc9", "#56b4e9", "#d55e00", "#6b6b6b"];
/// The power of ten, in seconds, at the bottom of each panel.
const LOWEST: i32 = -4;
const COLUMNS: usize = 3;

// The layout, in pixels.
const WIDTH: f64 = 220.0;
const HEIGHT: f64 = 170.0;
const MARGIN: f64 = 70.0;

pub struct Panel {
    pub name: &'static str,
    pub largest: usize,
    /// For each checker, the sizes that it finished and the seconds that they took.
    pub curves: Vec<Vec<(usize, f64)>>,
}

pub fn draw(panels: &[Panel], limit: f64) -> String {
    let width = COLUMNS as f64 * (WIDTH + MARGIN) + MARGIN / 2.0;
    let height = panels.len().div_ceil(COLUMNS) as f64 * (HEIGHT + MARGIN) + MARGIN;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' font-family='sans-serif' font-size='12'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='{MARGIN}' y='20'>Time to finish, against size. A line ends where the checker failed or took over {limit} s.</text>\n"
    );
    for (index, (checker, colour)) in CHECKERS.iter().zip(COLOURS).enumerate() {
        let x = MARGIN + 140.0 * index as f64;
        svg += &format!(
            "<text x='{x}' y='40' fill='{colour}' font-weight='bold'>● {}</text>\n",
            checker.label
        );
    }
    for (index, panel) in panels.iter().enumerate() {
        let x = MARGIN + (index % COLUMNS) as f64 * (WIDTH + MARGIN);
        let y = MARGIN + 10.0 + (index / COLUMNS) as f64 * (HEIGHT + MARGIN);
        svg += &format!(
            "<g transform='translate({x} {y})'>\n{}</g>\n",
            panel.draw(limit.log10().ceil() as i32)
        );
    }
    svg + "</svg>\n"
}

impl Panel {
    /// `highest` is the power of ten at the top.
    fn draw(&self, highest: i32) -> String {
        let x = |size: usize| WIDTH * size as f64 / self.largest as f64;
        let y = |power: f64| {
            HEIGHT * ((f64::from(highest) - power) / f64::from(highest - LOWEST)).min(1.0)
        };
        let mut svg = format!("<text y='-10' font-weight='bold'>{}</text>\n", self.name);
        for power in LOWEST..=highest {
            let y = y(power.into());
            let label = match power {
                ..-3 => format!("{} µs", 10_f64.powi(power + 6)),
                -3..0 => format!("{} ms", 10_f64.powi(power + 3)),
                _ => format!("{} s", 10_f64.powi(power)),
            };
            svg += &format!("<path d='M0 {y:.1}H{WIDTH}' stroke='#ddd'/><text x='-6' y='{y:.1}' dy='4' text-anchor='end'>{label}</text>\n");
        }
        for size in (0..=self.largest).step_by(self.largest.div_ceil(5)) {
            svg += &format!(
                "<text x='{:.1}' y='{HEIGHT}' dy='18' text-anchor='middle'>{size}</text>\n",
                x(size)
            );
        }
        for (curve, colour) in self.curves.iter().zip(COLOURS) {
            let mut points = String::new();
            for &(size, seconds) in curve {
                let (x, y) = (x(size), y(seconds.log10()));
                points += &format!("{x:.1},{y:.1} ");
                svg += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='2.5' fill='{colour}'/>\n");
            }
            svg += &format!(
                "<polyline points='{points}' fill='none' stroke='{colour}' stroke-width='2'/>\n"
            );
        }
        svg
    }
}
