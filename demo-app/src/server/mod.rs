//! Serves the pages on loopback, to whoever has this launch's address and to no one else.

mod assets;
mod resume;
mod socket;
pub mod streams;

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State, WebSocketUpgrade};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::serve::ListenerExt;
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;

use crate::error::Result;
use crate::random;
pub use resume::Berth;
pub use socket::{Answer, Service, later, live, once};

const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'; \
         frame-src 'self'; frame-ancestors 'self'; base-uri 'none'; form-action 'none'; \
         require-trusted-types-for 'script'; trusted-types preview",
    ),
    // The address holds the token, so a link in a note must not pass it on.
    ("referrer-policy", "no-referrer"),
    ("x-content-type-options", "nosniff"),
    ("x-dns-prefetch-control", "off"),
    ("cache-control", "no-store"),
];

/// Pages, each with its files and a socket to a service.
#[derive(Default)]
pub struct Site(Router);

impl Site {
    /// `folder` is empty or ends in a slash.
    pub fn page(self, folder: &str, service: impl Service) -> Self {
        let service = Arc::new(service);
        let (for_page, routes) = (service.clone(), service.clone().routes());
        let connect = async |upgrade: WebSocketUpgrade| upgrade.on_upgrade(|it| socket::serve(it, service));
        let file = async |axum::extract::Path((_, name)): axum::extract::Path<(String, String)>| assets::get(&name);
        let router = (self.0)
            .route(&format!("/{{token}}/{folder}"), get(async move || assets::get(for_page.page())))
            .route(&format!("/{{token}}/{folder}socket"), get(connect))
            .route(&format!("/{{token}}/{folder}{{name}}"), get(file))
            .nest(&format!("/{{token}}/{folder}bytes"), routes);
        Self(router)
    }
}

pub struct Server {
    listener: TcpListener,
    access: Arc<Access>,
}

/// What a request must know. The token is in the path, since a cookie would also go to every other port.
struct Access {
    berth: Berth,
    token: String,
}

impl Server {
    /// Listens where the last launch did, if it can.
    pub async fn bind(last: Option<Berth>) -> Result<Self> {
        let bind = async |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
        let (listener, berth) = if let Some(berth) = last
            && let Ok(listener) = bind(berth.port).await
        {
            (listener, berth)
        } else {
            let listener = bind(0).await?;
            let berth = Berth::new(listener.local_addr()?.port())?;
            (listener, berth)
        };
        Ok(Self { listener, access: Arc::new(Access { berth, token: random::hex::<16>()? }) })
    }

    pub fn berth(&self) -> Berth {
        self.access.berth
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/{}/", self.access.berth.port, self.access.token)
    }

    /// Writes a page that leads to [`Server::url`], and returns its path.
    pub fn write_launcher(&self, folder: &Path) -> Result<OsString> {
        let (path, url) = (folder.join("open.html"), self.url());
        std::fs::write(
            &path,
            format!(r#"<meta http-equiv="refresh" content="0;url={url}"><a href="{url}">Notes</a>"#),
        )?;
        Ok(path.into())
    }

    pub async fn serve(self, site: Site) -> Result<()> {
        let router = site.0.layer(middleware::from_fn_with_state(self.access, guard));
        // Otherwise a small reply can wait 40 ms behind another.
        let listener = self.listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        Ok(axum::serve(listener, router).await?)
    }
}

impl Access {
    /// `Host` keeps out a rebound DNS name, and `Origin` other sites' scripts.
    fn is_own_site(&self, request: &Request) -> bool {
        let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
        ["127.0.0.1", "localhost"].iter().any(|name| host == format!("{name}:{}", self.berth.port))
            && request.headers().get(header::ORIGIN).is_none_or(|origin| *origin == format!("http://{host}"))
    }

    /// The token keeps out other users of this computer.
    fn has_token(&self, request: &Request) -> bool {
        let token = request.uri().path().split('/').nth(1).unwrap_or_default();
        token.as_bytes().ct_eq(self.token.as_bytes()).into()
    }
}

async fn guard(State(access): State<Arc<Access>>, request: Request, next: Next) -> Response {
    let is_own_site = access.is_own_site(&request);
    let mut response = match request.uri().path().strip_prefix("/resume/") {
        Some(challenge) if is_own_site => access.berth.seal(&access.token, challenge).into_response(),
        None if is_own_site && access.has_token(&request) => next.run(request).await,
        _ => (StatusCode::FORBIDDEN, "Open the address that triplicate-notes printed.\n").into_response(),
    };
    for (name, value) in HEADERS {
        // A response's own policy stays, and a browser holds it to both.
        response.headers_mut().append(name, HeaderValue::from_static(value));
    }
    response
}
