//! The files of `web/`, embedded in the binary.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

macro_rules! embed {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../../web/", $name)))),*] };
}

const FILES: &[(&str, &str)] = embed!(
    "logo.svg" "base.css" "dom.js" "socket.js" "resume.js" "dialogs.js" "dialogs.css"
    "notes.html" "notes.css" "notes.js" "address.js" "state.js" "status.js" "footer.js" "sidebar.js" "places.js" "list.js"
    "editor.css" "editor.js" "draft.js" "splices.js" "caret.js" "lines.js" "shortcuts.js" "tags.js" "conflicts.js" "rescue.js"
    "preview.js" "embeds.js" "attach.js" "trash.js" "files.js"
    "settings.js" "members.js" "code.js" "you.js" "devices.js" "phrase.js" "lock.js"
    "unlock.html" "unlock.js"
    "tour.html" "tour.css" "tour.js" "till.js"
);

pub fn get(name: &str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    match FILES.iter().find(|(embedded, _)| *embedded == name) {
        Some((_, content)) => ([(header::CONTENT_TYPE, kind)], *content).into_response(),
        None => StatusCode::NOT_FOUND.into_response(),
    }
}
