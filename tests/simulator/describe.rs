//! One line for each message, for following a replay.

use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::to_hex;
use triplicate_protocol::membership::{Action, Entry};
use triplicate_protocol::person::Card;
use triplicate_protocol::wire::{AttachmentReply, AttachmentRequest, Item, Reply, Request, SpaceReply, SpaceRequest};

fn short(id: &[u8]) -> String {
    to_hex(&id[..3])
}

fn list<T>(items: &[T], describe: impl Fn(&T) -> String) -> String {
    format!("[{}]", items.iter().map(describe).collect::<Vec<_>>().join(", "))
}

fn batch(bytes: &[u8]) -> String {
    let batch = Batch::parse(bytes.to_vec()).unwrap();
    let header = batch.header();
    let ranges = header.kind.ranges().into_iter().map(|it| format!(" {}:{}-{}", short(&it.run.0), it.first, it.last));
    let condition = header.condition.as_ref().map(|it| format!(" since {}", it.since.position));
    format!("{} by {}{}", short(&batch.id().0), short(&header.author.0), String::from_iter(ranges.chain(condition)))
}

fn card(card: &Card) -> String {
    let devices = list(&Vec::from_iter(card.links().into_keys()), |id| short(&id.0));
    format!("{} of {} {devices}", card.generation.number, short(&card.person().0))
}

fn entry(bytes: &[u8]) -> String {
    let entry = Entry::parse(bytes.to_vec()).unwrap();
    let action = match entry.action().unwrap() {
        Action::SetRole { device, role, accepted } => {
            format!("{} is {role:?} {}", short(&device.0), list(accepted, |id| short(&id.0)))
        }
        Action::Vouch { device, batches } => format!("Vouch {} {}", short(&device.0), list(batches, |id| short(&id.0))),
        Action::Trim(trim) => {
            let (chunks, bases) = (list(&trim.chunks, |id| short(&id.0)), list(&trim.bases, |id| short(&id.0)));
            format!("Trim {chunks} on {bases} up to {}, grace {}", trim.up_to.position, trim.grace_ms)
        }
        Action::Invite { role, .. } => format!("Invite {role}"),
        Action::Enter(it) => format!("Enter {}", card(it)),
        Action::LockOut { card: it, accepted } => format!("LockOut {} {}", card(it), list(accepted, |id| short(&id.0))),
        Action::List(it) => format!("List {} {}", short(&it.space.0), if it.place.is_some() { "in" } else { "out" }),
        action => format!("{action:?}").chars().take_while(char::is_ascii_alphabetic).collect(),
    };
    let parents = list(entry.parents(), |id| short(&id.0));
    format!("{} by {} after {parents}: {action}", short(&entry.id().0), short(&entry.author().0))
}

pub fn request(request: &Request) -> String {
    let (space, request) = match request {
        Request::Space(space, request) => (space, request),
        Request::Attachment(_, AttachmentRequest::Offer(id)) => return format!("Offer {id}"),
        Request::Attachment(_, AttachmentRequest::Put(id, piece, _)) => return format!("Put {piece} of {id}"),
        Request::Attachment(_, AttachmentRequest::Get(id, piece)) => return format!("Get {piece} of {id}"),
        Request::Attachment(_, AttachmentRequest::Release { ids, seen }) => {
            return format!("Release {} at {}", list(ids, ToString::to_string), seen.position);
        }
        _ => return "a handshake".to_owned(),
    };
    let text = match request {
        SpaceRequest::Open(open) => {
            format!("Open at {} {}", open.received.position, list(&open.entries, |it| entry(it)))
        }
        SpaceRequest::Amend { entries, .. } => format!("Amend {}", list(entries, |it| entry(it))),
        SpaceRequest::Push(offers) => format!("Push {}", list(offers, |offer| batch(&offer.batch))),
        SpaceRequest::Pull(pull) => format!("Pull after {}", pull.after.position),
        SpaceRequest::List(after) => format!("List after {}", after.position),
        other => format!("{other:?}"),
    };
    format!("{}: {text}", short(&space.0))
}

pub fn reply(reply: &Reply) -> String {
    let (space, reply) = match reply {
        Reply::Space(space, reply) => (space, reply),
        Reply::Attachment(AttachmentReply::Piece(bytes)) => return format!("a piece of {} bytes", bytes.len()),
        Reply::Attachment(other) => return format!("{other:?}"),
        _ => return "a handshake".to_owned(),
    };
    let item = |item: &Item| match item {
        Item::Batch(bytes) => batch(bytes),
        Item::Known(id) => short(&id.0),
    };
    let text = match reply {
        SpaceReply::Roster { entries, heads } => {
            format!("Roster {} up to {}", list(entries, |it| entry(it)), list(heads, |id| short(&id.0)))
        }
        SpaceReply::Opened { diverged, head, .. } => {
            format!("Opened at {}, diverged: {diverged}", head.cursor.position)
        }
        SpaceReply::Pushed { outcomes, head } => format!("Pushed {outcomes:?} at {}", head.position),
        SpaceReply::Page { items, next, end } => format!("Page {} to {} of {end}", list(items, item), next.position),
        SpaceReply::Listing(ids) => format!("Listing {}", list(ids, |id| short(&id.0))),
        SpaceReply::Head(number, head) => format!("Head {number} at {}", head.cursor.position),
        other => format!("{other:?}"),
    };
    format!("{}: {text}", short(&space.0))
}
