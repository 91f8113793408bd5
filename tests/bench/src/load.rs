//! Devices with no store, so that one process can be thousands. They speak the real protocol over QUIC.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use triplicate_protocol::codec;
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::link::RelayLink;
use triplicate_protocol::wire::{
    Cursor, Item, Login, NEWEST_VERSION, Offer, Open, Pull, Reply, Request, SpaceReply, SpaceRequest,
};
use triplicate_tests::bare_space::TestSpace;
use triplicate_transport::{Connection, TransportKind};

use crate::{Outcome, check};

/// About one small record, once compressed.
const PAYLOAD_BYTES: usize = 200;

pub struct Member {
    connection: Connection,
    space: Arc<TestSpace>,
    identity: Identity,
    sealed: u64,
}

/// What a member can hear once it has opened its space.
pub enum News {
    /// With the head of the history that has the batch.
    Acknowledged(Cursor),
    /// This many batches of other members.
    Delivered(usize),
}

impl Member {
    /// Connects every member of every space, taking the links in turn. They come back in the same order.
    pub async fn connect_all(links: &[RelayLink], spaces: Vec<(TestSpace, Vec<Identity>)>) -> Outcome<Vec<Self>> {
        // A crowd of handshakes would make some lose the race to the fallback transport.
        let (turns, mut tasks, mut links) = (Arc::new(Semaphore::new(8)), JoinSet::new(), links.iter().cycle());
        for (space, identities) in spaces {
            let space = Arc::new(space);
            for (identity, link) in identities.into_iter().zip(&mut links) {
                let (space, link, turns, index) = (space.clone(), link.clone(), turns.clone(), tasks.len());
                tasks.spawn(async move {
                    let _turn = turns.acquire().await?;
                    Outcome::Ok((index, Self::connect(&link, space, identity, Cursor::default()).await?.0))
                });
            }
        }
        let mut members = tasks.join_all().await.into_iter().collect::<Outcome<Vec<_>>>()?;
        members.sort_by_key(|(index, _)| *index);
        let over_quic = members.iter().filter(|(_, member)| member.connection.kind == TransportKind::Quic).count();
        check(over_quic * 100 >= members.len() * 95, "many devices fell back from QUIC")?;
        Ok(members.into_iter().map(|(_, member)| member).collect())
    }

    /// Says too whether the relay's history lacks `acknowledged`.
    pub async fn connect(
        link: &RelayLink,
        space: Arc<TestSpace>,
        identity: Identity,
        acknowledged: Cursor,
    ) -> Outcome<(Self, bool)> {
        let mut member =
            Self { connection: triplicate_transport::connect(&link.address).await?, space, identity, sealed: 0 };
        member.send(Request::Hello { oldest: NEWEST_VERSION, newest: NEWEST_VERSION }).await?;
        let Reply::Welcome { challenge, .. } = member.reply().await? else { return Err("no welcome".into()) };
        member.send(Request::Authenticate(Login::new(&member.identity, &link.address, &challenge))).await?;
        let (heads, entries, start) = (member.space.roster.heads(), member.space.entries(), Cursor::default());
        let open = Open { heads, entries, token: link.token.clone(), ticket: None, received: start, acknowledged };
        member.ask(SpaceRequest::Open(open)).await?;
        loop {
            match member.reply().await? {
                Reply::Space(_, SpaceReply::Roster { .. }) => {}
                Reply::Space(_, SpaceReply::Opened { head, diverged, .. }) => {
                    return member.pull(head.cursor).await.map(|()| (member, diverged));
                }
                other => return Err(format!("the relay said {other:?}").into()),
            }
        }
    }

    async fn send(&mut self, request: Request) -> Outcome {
        Ok(self.connection.sender.send(codec::encode(&request)).await?)
    }

    async fn ask(&mut self, request: SpaceRequest) -> Outcome {
        self.send(Request::Space(self.space.id, request)).await
    }

    async fn reply(&mut self) -> Outcome<Reply> {
        Ok(Reply::decode(&self.connection.receiver.recv().await?)?)
    }

    async fn pull(&mut self, after: Cursor) -> Outcome {
        self.ask(SpaceRequest::Pull(Pull { after, max_bytes: 1 << 20, max_items: 1024, have: Vec::new() })).await
    }

    /// A signed batch of one small operation. Making it is the device's work, so it is done before timing.
    pub fn seal(&mut self) -> Offer {
        self.sealed += 1;
        let batch = self.space.packable(&self.identity, 1, self.sealed, PAYLOAD_BYTES);
        Offer { batch: batch.into_bytes().into(), refill: false }
    }

    pub async fn push(&mut self, offer: Offer) -> Outcome {
        self.ask(SpaceRequest::Push(vec![offer])).await
    }

    /// Keeps a pull waiting at the relay, as a real device does.
    pub async fn listen(&mut self) -> Outcome<News> {
        loop {
            match self.reply().await? {
                Reply::Space(_, SpaceReply::Pushed { outcomes, head }) if outcomes == [Ok(())] => {
                    break Ok(News::Acknowledged(head));
                }
                Reply::Space(_, SpaceReply::Page { items, next, .. }) => {
                    self.pull(next).await?;
                    break Ok(News::Delivered(items.iter().filter(|item| matches!(item, Item::Batch(_))).count()));
                }
                Reply::Space(_, SpaceReply::Roster { .. }) => {}
                other => break Err(format!("the relay said {other:?}").into()),
            }
        }
    }

    pub async fn until_acknowledged(&mut self) -> Outcome<Cursor> {
        loop {
            if let News::Acknowledged(head) = self.listen().await? {
                return Ok(head);
            }
        }
    }
}

/// One thread, which leaves the other cores to the relay.
pub fn runtime() -> Outcome<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_current_thread().enable_all().build()?)
}
