//! Uploads and downloads: a notebook's files, its import and its export.

use std::io;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{RequestPartsExt, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use triplicate::SpaceId;

use super::App;
use crate::error::{Error, Result};
use crate::files::Upload;
use crate::notes::Notebook;
use crate::server::streams;

/// Any member can add any file, so none is ever shown as a page. An `<img>` pays no heed to these, and runs no script.
const ONLY_TO_SAVE: [(header::HeaderName, &str); 2] =
    [(header::CONTENT_DISPOSITION, "attachment"), (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'")];

pub fn all() -> Router<Arc<App>> {
    Router::new()
        .route("/{notebook}/import", post(import))
        .route("/{notebook}/export", get(export))
        .route("/{notebook}/files/{file}", get(download).post(upload))
}

impl FromRequestParts<Arc<App>> for Notebook {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        #[derive(Deserialize)]
        struct Named {
            notebook: SpaceId,
        }
        let Path(Named { notebook }) = parts.extract().await.map_err(|_| Error::NoNotebook)?;
        tokio::task::block_in_place(|| app.notes()?.notebook(notebook))
    }
}

/// A file's path when it is uploaded, and its id afterwards.
#[derive(Deserialize)]
struct InPath {
    file: String,
}

async fn upload(notebook: Notebook, Path(InPath { file }): Path<InPath>, body: Body) -> Result<()> {
    streams::read(body, move |content| notebook.add_file(&file, content)).await
}

async fn download(notebook: Notebook, Path(InPath { file }): Path<InPath>) -> Result<Response> {
    let (file, mut content) = streams::apart(move || notebook.open_file(&file)).await?;
    let kind = file.image_type().unwrap_or("application/octet-stream");
    let about = [(header::CONTENT_TYPE, kind.to_owned()), (header::CONTENT_LENGTH, file.content.size().to_string())];
    let body = streams::write(move |out| Ok(io::copy(&mut content, out).map(drop)?))?;
    Ok((ONLY_TO_SAVE, about, body).into_response())
}

/// Answers with a line of JSON for each step: `{progress}`, and last `{report}`.
async fn import(notebook: Notebook, body: Body) -> Result<Body> {
    let upload = streams::read(body, |body| Upload::receive(body)).await?;
    streams::write(move |out| {
        // If the page has gone, the import still goes on.
        let mut tell = |line: Value| drop(writeln!(out, "{line}").and_then(|()| out.flush()));
        let report = upload.import(&notebook, &mut |done, total| tell(json!({"progress": [done, total]})));
        tell(json!({"report": report}));
        Ok(())
    })
}

async fn export(State(app): State<Arc<App>>, notebook: Notebook) -> Result<Response> {
    let export = streams::apart(move || app.notes()?.take_export(&notebook)).await?;
    let body = streams::write(move |out| export.write(out))?;
    Ok((ONLY_TO_SAVE, [(header::CONTENT_TYPE, "application/zip")], body).into_response())
}
