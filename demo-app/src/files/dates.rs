//! Dates as files have them. Ours are milliseconds since 1970, and one with no zone is in this computer's.

use chrono::{DateTime, Datelike, Local, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, Timelike};

/// ISO 8601 as people and Joplin write it. A form like 01/02/2024 could be either of two days, so it is not read.
pub fn parse(written: &str) -> Option<i64> {
    let written = written.replacen(' ', "T", 1).replace(' ', "");
    let times = ["%FT%T%.f", "%FT%R"];
    let zoned = times.iter().find_map(|form| DateTime::parse_from_str(&written, &format!("{form}%#z")).ok());
    let unzoned = || times.iter().find_map(|form| NaiveDateTime::parse_from_str(&written, form).ok());
    let day = || Some(NaiveDate::parse_from_str(&written, "%F").ok()?.and_time(NaiveTime::MIN));
    let date = zoned.map(|date| date.timestamp_millis()).or_else(|| local(unzoned().or_else(day)?));
    // Otherwise 01-02-03 would be in the year 1.
    date.filter(|_| written.find('-') == Some(4))
}

pub fn write(date: i64) -> String {
    DateTime::from_timestamp_millis(date).unwrap_or_default().to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

fn local(date: NaiveDateTime) -> Option<i64> {
    Some(date.and_local_timezone(Local).earliest()?.timestamp_millis())
}

/// `None` for the start of 1980, which is how an archive says that it has no date.
pub fn from_zip(date: zip::DateTime) -> Option<i64> {
    let day = NaiveDate::from_ymd_opt(date.year().into(), date.month().into(), date.day().into())?;
    let time = day.and_hms_opt(date.hour().into(), date.minute().into(), date.second().into())?;
    local(time).filter(|_| date != zip::DateTime::default())
}

pub fn to_zip(date: i64) -> Option<zip::DateTime> {
    let date = DateTime::from_timestamp_millis(date)?.with_timezone(&Local);
    let [month, day, hour, minute, second] =
        [date.month(), date.day(), date.hour(), date.minute(), date.second()].map(|part| part as u8);
    zip::DateTime::from_date_and_time(date.year().try_into().ok()?, month, day, hour, minute, second).ok()
}
