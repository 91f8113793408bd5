//! A proxy that answers `CONNECT`, ends TLS with a certificate from the office's authority, and encrypts again for the relay.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;

use serde_json::json;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use triplicate_tests::free_port;
use triplicate_tests::process::Device;

use super::{Authority, assert_offline, link, new_device, relay_certified_by, start, sync};
use crate::operations::only;

/// Returns its URL. It takes the relay's certificate only from `relays_root`.
fn inspecting_proxy(office: &Authority, relay: SocketAddr, relays_root: &Path) -> String {
    let (files, mut roots) = (office.issue("localhost"), RootCertStore::empty());
    let chain = vec![CertificateDer::from_pem_file(files.chain).unwrap()];
    let key = PrivateKeyDer::from_pem_file(files.key).unwrap();
    let provider = triplicate_transport::tls::provider();
    let inner = ServerConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions().unwrap();
    let inner = Arc::new(inner.with_no_client_auth().with_single_cert(chain, key).unwrap());
    roots.add(CertificateDer::from_pem_file(relays_root).unwrap()).unwrap();
    let outer = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let outer = Arc::new(outer.with_root_certificates(roots).with_no_client_auth());
    let serve = async move |mut caller: TcpStream| -> io::Result<_> {
        let mut request = Vec::new();
        while !request.ends_with(b"\r\n\r\n") {
            request.push(caller.read_u8().await?);
        }
        assert!(request.starts_with(b"CONNECT localhost:"));
        caller.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n").await?;
        let mut caller = TlsAcceptor::from(inner).accept(caller).await?;
        let (name, relay) = ("localhost".try_into().unwrap(), TcpStream::connect(relay).await?);
        let mut relay = TlsConnector::from(outer).connect(name, relay).await?;
        tokio::io::copy_bidirectional(&mut caller, &mut relay).await
    };

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    listener.set_nonblocking(true).unwrap();
    let accept = async move {
        let listener = tokio::net::TcpListener::from_std(listener).unwrap();
        while let Ok((caller, _)) = listener.accept().await {
            tokio::spawn(serve.clone()(caller));
        }
    };
    std::thread::spawn(|| tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(accept));
    url
}

#[test]
fn work_and_attachments_pass_a_proxy_that_inspects_tls_once_its_authority_is_trusted() {
    let (folder, web, office) = (TempDir::new().unwrap(), Authority::new(), Authority::new());
    let (folder, relay) = (folder.path(), relay_certified_by(&web, folder.path()));
    let (url, [web_root, office_root]) =
        (inspecting_proxy(&office, relay.address, &web.root()), [web.root(), office.root()]);
    let proxy = ("TRIPLICATE_PROXY", &*url);
    let trusting = [proxy, ("SSL_CERT_FILE", office_root.to_str().unwrap())];
    // Nothing listens there, so the proxy is the only way.
    let address = format!("localhost:{}", free_port());
    let ann = new_device(folder, "ann.db", &link(&relay, &["--address", &address, "--public"]));

    let refusal = "showed a certificate that the link does not trust, as one that inspects TLS does";
    assert_offline(&ann, &[proxy], refusal);
    assert_offline(&ann, &[proxy, ("SSL_CERT_FILE", web_root.to_str().unwrap())], refusal);
    assert_offline(&new_device(folder, "pinned.db", &link(&relay, &["--address", &address])), &trusting, refusal);

    let (bob, [photo, copy]) = (Device::at(folder.join("bob.db")), ["photo", "copy"].map(|name| folder.join(name)));
    std::fs::write(&photo, Vec::from_iter((0..600_000_u32).map(|at| (at % 251) as u8))).unwrap();
    ann.apply([only(json!({"do": "attach", "collection": "docs", "id": "1", "field": "file", "file": photo}))]);
    bob.ok(&["join", ann.ok(&["invite"]).text()]);
    sync(&ann, &trusting).ok();
    let mut following = start(&bob, &["sync", "--follow"], &trusting);
    assert_eq!(following.until(|status| status["up_to_date"] == true)["transport"], "websocket");
    drop(following);
    start(&bob, &["fetch", "docs", "1", "file", copy.to_str().unwrap(), "--timeout", "120"], &trusting).finish().ok();
    assert!(std::fs::read(copy).unwrap() == std::fs::read(photo).unwrap());
}
