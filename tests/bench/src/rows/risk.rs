//! What each way of handling risk costs a shop, on real orders.
//!
//! Each week the office stocks nine tenths of that week's demand. Four vans sell all day offline, and each night all sync
//! and the office voids every apology.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader};
use std::path::Path;

use triplicate::{Error, Options, PoolSettings, Space, Verdict};

use crate::relay::Relay;
use crate::report::{Report, Sample, Target, Unit};
use crate::{Bench, Outcome, PATIENCE, device, in_repository, is_present};

const VANS: usize = 4;
const COSTS: [u32; 3] = [2, 5, 20];
const PERCENTS: [i64; 11] = [0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100];

struct Line {
    van: usize,
    item: String,
    quantity: i64,
}

/// The days of each week.
type Weeks = Vec<Vec<Vec<Line>>>;

#[derive(Clone, Copy)]
enum Policy {
    /// So many percent of each pool go into equal shares each morning.
    Split(i64),
    Cost(u32),
}

impl Policy {
    fn name(self, figure: &str) -> String {
        match self {
            Self::Split(percent) => format!("{figure} with {percent}% in shares"),
            Self::Cost(cost) => format!("{figure} with an apology's cost set to {cost}"),
        }
    }

    /// Lines declined, and apologies.
    fn result(self, report: &Report) -> Outcome<[f64; 2]> {
        let value = |figure| report.value(&self.name(figure)).ok_or("the row `risk` has not been measured");
        Ok([value("Lines declined")?, value("Apologies")?])
    }
}

/// It is counted and not timed, so one run is enough.
pub fn all(bench: &mut Bench) -> Outcome {
    let path = in_repository("../shared/retail/orders.csv.gz");
    if !is_present(&path) {
        return Ok(());
    }
    let (folder, mut weeks) = (tempfile::tempdir()?, read(&path)?);
    weeks.truncate(bench.sized(weeks.len()));
    let relay = Relay::start(folder.path(), None)?;
    for policy in PERCENTS.map(Policy::Split).into_iter().chain(COSTS.map(Policy::Cost)) {
        let counts = trade(&relay.link()?, &weeks, policy)?;
        for (figure, count) in ["Lines declined", "Apologies"].into_iter().zip(counts) {
            bench.report.add(Sample::new(policy.name(figure), Unit::Count, count as f64));
        }
    }
    for cost in COSTS {
        let total = |policy: Policy| policy.result(&bench.report).map(|[lines, owed]| lines + owed * f64::from(cost));
        let splits: Vec<f64> = PERCENTS.into_iter().map(|it| total(Policy::Split(it))).collect::<Outcome<_>>()?;
        let sample = Sample::new(Policy::Cost(cost).name("Lost sales in all"), Unit::Count, total(Policy::Cost(cost))?);
        let best = splits.into_iter().fold(f64::INFINITY, f64::min);
        bench.report.add(sample.beside("the best fixed split", best).target(Target::RatioAtMost(0.85)));
    }
    Ok(())
}

/// Weeks start on Mondays, as 1970-01-05 was.
fn week_of(date: &str) -> Outcome<i64> {
    let sql = "select cast(julianday(?) - julianday('1970-01-05') as integer) / 7";
    Ok(rusqlite::Connection::open_in_memory()?.query_row(sql, [date], |row| row.get(0))?)
}

fn read(path: &Path) -> Outcome<Weeks> {
    let mut days = BTreeMap::<String, Vec<Line>>::new();
    for line in BufReader::new(flate2::read::GzDecoder::new(std::fs::File::open(path)?)).lines().skip(1) {
        let line = line?;
        let [day, van, item, quantity] = Vec::from_iter(line.split(','))[..] else {
            return Err("a line is malformed".into());
        };
        let line = Line { van: van.parse()?, item: item.to_owned(), quantity: quantity.parse()? };
        days.entry(day.to_owned()).or_default().push(line);
    }
    let mut weeks = BTreeMap::<i64, Vec<Vec<Line>>>::new();
    for (day, mut lines) in days {
        lines.sort_by_key(|line| line.van);
        weeks.entry(week_of(&day)?).or_default().push(lines);
    }
    Ok(weeks.into_values().collect())
}

fn sync(spaces: &[Space]) -> Outcome {
    Ok(spaces.iter().try_for_each(|space| space.sync(PATIENCE).wait())?)
}

fn trade(link: &str, weeks: &Weeks, policy: Policy) -> Outcome<[usize; 2]> {
    let store = || Options::new().paused(true).in_memory();
    let (office, [mut declined, mut apologies]) = (store()?.create_space(Some(link))?, [0; 2]);
    let vans: Vec<Space> = (0..VANS).map(|_| Ok(store()?.join(&device::invite(&office)?)?)).collect::<Outcome<_>>()?;
    sync(&vans)?;
    if let Policy::Cost(cost) = policy {
        vans.iter().try_for_each(|van| van.set_apology_cost("*", Some(cost.into())))?;
    }
    for week in weeks {
        restock(&office, week)?;
        for day in week {
            open_day(&office, &vans, day, policy)?;
            for Line { van, item, quantity } in day {
                match vans.get(*van).ok_or("there is no such van")?.transact(|tx| tx.take(item, *quantity).map(drop)) {
                    Err(Error::Insufficient { .. } | Error::NeedsConfirmation(_)) => declined += 1,
                    sold => drop(sold?),
                }
            }
            apologies += close_day(&office, &vans)?;
        }
    }
    Ok([declined, apologies])
}

fn restock(office: &Space, week: &[Vec<Line>]) -> Outcome {
    let mut demand = BTreeMap::<&str, i64>::new();
    week.iter().flatten().for_each(|line| *demand.entry(&line.item).or_default() += line.quantity);
    let balances = balances(office)?;
    office.transact(|tx| {
        for (item, wanted) in demand {
            if !balances.contains_key(item) {
                tx.pool(item, PoolSettings::new())?;
            }
            if let lacking @ 1.. = wanted * 9 / 10 - balances.get(item).unwrap_or(&0) {
                tx.give(item, lacking)?;
            }
        }
        Ok(())
    })?;
    Ok(())
}

fn balances(office: &Space) -> Outcome<HashMap<String, i64>> {
    Ok(office.query("select pool, balance from triplicate_pools", ())?.parse::<(String, i64)>()?.into_iter().collect())
}

/// A share of what nobody orders that day would change nothing, so none is made.
fn open_day(office: &Space, vans: &[Space], day: &[Line], policy: Policy) -> Outcome {
    let (percent, mut shares) = (if let Policy::Split(percent) = policy { percent } else { 0 }, balances(office)?);
    shares.values_mut().for_each(|balance| *balance = *balance * percent / 100 / VANS as i64);
    shares.retain(|item, share| *share > 0 && day.iter().any(|line| line.item == *item));
    if !shares.is_empty() {
        let allotments = || shares.iter().flat_map(|share| vans.iter().map(move |van| (share, van.store().device())));
        office
            .confirm(PATIENCE, |tx| {
                allotments().try_for_each(|((item, share), van)| tx.allot(item, van, *share).map(drop))
            })
            .wait()?;
    }
    office.sync(PATIENCE).wait()?;
    sync(vans)
}

/// Returns how many apologies were owed.
fn close_day(office: &Space, vans: &[Space]) -> Outcome<usize> {
    sync(vans)?;
    office.sync(PATIENCE).wait()?;
    let apologies = office.apologies()?;
    apologies.iter().try_for_each(|apology| office.settle(apology.id, Verdict::Void).map(drop))?;
    // Only now, or the returns could come before a guess in the ledger, and make it fit.
    office.sync(PATIENCE).wait()?;
    sync(vans)?;
    for van in vans {
        let sql = "select pool, amount from triplicate_shares where device = triplicate_device() and amount > 0";
        let shares: Vec<(String, i64)> = van.query(sql, ())?.parse()?;
        if !shares.is_empty() {
            van.transact(|tx| shares.iter().try_for_each(|(pool, amount)| tx.return_share(pool, *amount).map(drop)))?;
        }
    }
    sync(vans)?;
    office.sync(PATIENCE).wait()?;
    Ok(apologies.len())
}

/// Apologies against lines declined, for each policy.
pub fn draw(report: &Report) -> Outcome<String> {
    let place =
        |[declined, apologies]: [f64; 2]| (70.0 + (declined - 1500.0) * 550.0 / 3500.0, 310.0 - apologies * 0.16);
    let text = |(x, y): (f64, f64), anchor: &str, colour: &str, text: &str| {
        format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" fill="{colour}">{text}</text>"#)
    };
    let mut svg = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 660 370" font-family="sans-serif" font-size="13">"#
            .to_owned(),
        r#"<rect width="660" height="370" fill="white"/>"#.to_owned(),
        text((20.0, 26.0), "start", "#222", "Apologies owed"),
        text((345.0, 356.0), "middle", "#222", "Order lines declined"),
    ];
    for count in (0..=1500).step_by(250) {
        let (_, y) = place([0.0, count.into()]);
        svg.extend([
            format!(r##"<path d="M70 {y:.1}H620" stroke="#ddd"/>"##),
            text((60.0, y + 4.0), "end", "#555", &count.to_string()),
        ]);
    }
    svg.extend(
        (1500..=5000)
            .step_by(500)
            .map(|it| text((place([it.into(), 0.0]).0, 330.0), "middle", "#555", &it.to_string())),
    );
    let curves = [
        (Vec::from(PERCENTS.map(Policy::Split)), "#c2410c", "● A fixed part of the stock in equal shares"),
        (Vec::from(COSTS.map(Policy::Cost)), "#0b63b6", "● No shares, and an apology's cost"),
    ];
    for (row, (policies, colour, legend)) in (0..).zip(curves) {
        let mut line = String::new();
        for policy in policies {
            let (x, y) = place(policy.result(report)?);
            line += &format!("{x:.1},{y:.1} ");
            svg.push(format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="3.5" fill="{colour}"/>"#));
            svg.extend(match policy {
                Policy::Split(percent @ (0 | 30 | 60..)) => {
                    Some(text((x + 6.0, y - 8.0), "start", colour, &format!("{percent}%")))
                }
                Policy::Split(_) => None,
                Policy::Cost(cost) => Some(text((x + 4.0, y - 8.0), "start", colour, &cost.to_string())),
            });
        }
        svg.push(format!(r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="2"/>"#, line.trim_end()));
        svg.push(text((620.0, 26.0 + 20.0 * f64::from(row)), "end", colour, legend));
    }
    Ok(svg.join("\n") + "\n</svg>\n")
}
