//! A webhook on loopback, that checks each post's signature.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use data_encoding::BASE64;
use ring::hmac;
use serde_json::{Value, json};
use triplicate_tests::PATIENCE;

pub const SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
/// In place of a status: it takes the request, and never answers.
pub const SILENCE: u16 = 0;

pub struct Receiver {
    pub url: String,
    status: Arc<AtomicU16>,
    requests: mpsc::Receiver<Vec<u8>>,
}

#[derive(Debug, PartialEq)]
pub struct Post {
    pub id: String,
    pub token: String,
}

impl Receiver {
    pub fn start() -> Self {
        let (listener, status) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicU16::new(204)));
        let ((arrived, requests), answer) = (mpsc::channel(), status.clone());
        let url = format!("http://{}/wake", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let mut unanswered = Vec::new();
            for mut stream in listener.incoming().flatten() {
                let Some(request) = read_request(&mut stream) else { continue };
                match answer.load(SeqCst) {
                    SILENCE => unanswered.push(stream),
                    status => {
                        _ = write!(stream, "HTTP/1.1 {status} \r\nlocation: /elsewhere\r\nconnection: close\r\n\r\n")
                    }
                }
                if arrived.send(request).is_err() {
                    return;
                }
            }
        });
        Self { url, status, requests }
    }

    pub fn answer_with(&self, status: u16) {
        self.status.store(status, SeqCst);
    }

    pub fn next(&self) -> Post {
        checked(&self.requests.recv_timeout(PATIENCE).expect("no post came"))
    }

    /// Those that have come, or do within `time`.
    pub fn within(&self, time: Duration) -> Vec<Post> {
        std::thread::sleep(time);
        self.requests.try_iter().map(|request| checked(&request)).collect()
    }
}

/// A body ends with its only brace, since the tests' tokens have none.
fn read_request(stream: &mut TcpStream) -> Option<Vec<u8>> {
    let (mut request, mut buffer) = (Vec::new(), [0; 4096]);
    while !(request.ends_with(b"}") || (request.starts_with(b"GET") && request.ends_with(b"\r\n\r\n"))) {
        let length = stream.read(&mut buffer).ok().filter(|length| *length > 0)?;
        request.extend(&buffer[..length]);
    }
    Some(request)
}

fn checked(bytes: &[u8]) -> Post {
    let mut headers = [httparse::EMPTY_HEADER; 16];
    let mut request = httparse::Request::new(&mut headers);
    let body = str::from_utf8(&bytes[request.parse(bytes).unwrap().unwrap()..]).unwrap();
    assert_eq!((request.method, request.path), (Some("POST"), Some("/wake")));
    let [id, timestamp, signature] = ["webhook-id", "webhook-timestamp", "webhook-signature"]
        .map(|name| str::from_utf8(request.headers.iter().find(|it| it.name == name).unwrap().value).unwrap());
    let [secret, signature] =
        [&SECRET[6..], signature.strip_prefix("v1,").unwrap()].map(|it| BASE64.decode(it.as_bytes()).unwrap());
    let key = hmac::Key::new(hmac::HMAC_SHA256, &secret);
    hmac::verify(&key, format!("{id}.{timestamp}.{body}").as_bytes(), &signature).unwrap();
    assert!(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs().abs_diff(timestamp.parse().unwrap()) < 300);

    let body: Value = serde_json::from_str(body).unwrap();
    assert_eq!(body, json!({"type": "wake", "token": body["token"]}));
    Post { id: id.to_owned(), token: body["token"].as_str().unwrap().to_owned() }
}
