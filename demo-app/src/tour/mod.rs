//! The tour: a real relay and two devices in one process, on one page.

mod cable;
mod relay;
mod tills;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use triplicate::{ApologyId, Role, Space, Store, Verdict, Watch};

use crate::app::App;
use crate::error::Result;
use crate::files::NoteFile;
use crate::notes::Notebook;
use crate::server::{Answer, Service, Site, live, once};
use cable::Cable;
use relay::TourRelay;

const SETUP_TIMEOUT: Duration = Duration::from_secs(60);
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(15);

const SAMPLE: &str = "Leave on Friday at six.\n\n- Tent\n- Stove and matches\n- Book the ferry\n";

pub struct Tour {
    relay: TourRelay,
    laptop: Device,
    phone: Device,
}

struct Device {
    space: Space,
    cable: Arc<Cable>,
}

impl Tour {
    /// The laptop makes a notebook and shares it with the phone. The tour's page frames the ordinary app twice.
    pub async fn start(folder: &Path) -> Result<Site> {
        let relay = TourRelay::start(folder.join("relay"))?;
        let [laptop_db, phone_db] = ["laptop.db", "phone.db"].map(|name| folder.join(name));

        let cable = Cable::to(relay.address).await?;
        let space = Store::open(&laptop_db)?.create_space(Some(&relay.link_through(cable.address()?)?))?;
        let laptop = Device { space, cable };

        let cable = Cable::to(relay.address).await?;
        let space = Store::open(&phone_db)?.join(&laptop.space.invite(Role::Writer)?)?;
        // The invite names the laptop's cable, and the phone must use its own.
        space.set_relay(&relay.link_through(cable.address()?)?)?;
        let phone = Device { space, cable };

        let notebook = Notebook(laptop.space.clone());
        notebook.rename("Family")?;
        let (title, tags) = ("Weekend at the lake".to_owned(), vec!["trips".to_owned()]);
        notebook.create_note("sample", &NoteFile { title, body: SAMPLE.to_owned(), tags, ..NoteFile::default() })?;
        for (name, Device { space, .. }) in [("Laptop", &laptop), ("Phone", &phone)] {
            space.set_name(space.store().device(), name)?;
            space.sync(SETUP_TIMEOUT).await?;
        }
        let tour = Self { relay, laptop, phone };
        tour.open_show(SETUP_TIMEOUT).await?;
        tour.phone.space.sync(SETUP_TIMEOUT).await?;
        let app = |db, device: &Device| App::around(db, device.space.store().clone());
        let site = Site::default().page("laptop/", app(laptop_db, &tour.laptop)?);
        Ok(site.page("phone/", app(phone_db, &tour.phone)?).page("", tour))
    }

    fn devices(&self) -> [&Device; 2] {
        [&self.laptop, &self.phone]
    }

    fn device(&self, name: DeviceName) -> &Device {
        self.devices()[name as usize]
    }

    async fn open_show(&self, timeout: Duration) -> triplicate::Result<triplicate::Receipt> {
        tills::open_show(&self.laptop.space, self.devices().map(|it| it.space.store().device()), timeout).await
    }

    /// Returns how many batches the relay held before and after. The cables are out meanwhile, or it would refill unseen.
    fn wipe_relay(&self) -> Result<(u64, u64)> {
        let were_plugged = self.devices().map(|device| device.cable.is_plugged());
        self.devices().iter().for_each(|device| device.cable.set_plugged(false));
        let counts = self.relay.batches().and_then(|before| {
            self.relay.wipe()?;
            Ok((before, self.relay.batches()?))
        });
        self.devices().iter().zip(were_plugged).for_each(|(device, is_plugged)| device.set_online(is_plugged));
        counts
    }
}

impl Device {
    /// Tells the store that its network has changed, as a phone's system would. It finds out the rest for itself.
    fn set_online(&self, is_online: bool) {
        self.cable.set_plugged(is_online);
        self.space.store().network_changed();
    }

    /// What the tour's steps wait for. It is read together with the status, so that no step ticks on half of a change.
    fn watch_deeds(&self) -> Watch<Value> {
        let space = self.space.clone();
        self.space.watch_status().map(move |status| {
            let sales = tills::sales(&space)?;
            let is_settled = |sale: &Value| sale["state"] == "void" || sale["state"] == "kept";
            Ok(json!({
                "is_synced": status.up_to_date,
                "has_unsent_notes": !space.unsent("notes")?.is_empty(),
                "has_guessed": sales.iter().any(|sale| sale["here"] == 1 && sale["basis"] == "guess"),
                "has_settled": sales.iter().any(is_settled) && space.apologies()?.is_empty(),
            }))
        })
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceName {
    Laptop,
    Phone,
}

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
pub enum Request {
    Network,
    SetOnline { device: DeviceName, online: bool },
    WipeRelay,
    DeviceStatus { device: DeviceName },
    Deeds { device: DeviceName },
    OpenShow,
    Stock { device: DeviceName },
    Sales { device: DeviceName },
    Sell { device: DeviceName, customer: String },
    Apologies { device: DeviceName },
    Settle { device: DeviceName, apology: ApologyId, customer: String, verdict: Verdict },
}

impl Service for Tour {
    type Request = Request;

    fn page(&self) -> &'static str {
        "tour.html"
    }

    fn answer(&self, request: Request) -> Result<Answer> {
        let space = |name| &self.device(name).space;
        match request {
            Request::Network => {
                let [laptop, phone] = self.devices().map(|device| device.cable.is_plugged());
                once(json!({"laptop": laptop, "phone": phone, "batches": self.relay.batches()?}))
            }
            Request::SetOnline { device, online } => {
                self.device(device).set_online(online);
                once(())
            }
            Request::WipeRelay => once(self.wipe_relay()?),
            Request::DeviceStatus { device } => live(space(device).watch_status()),
            Request::Deeds { device } => live(self.device(device).watch_deeds()),
            Request::OpenShow => once(tokio::runtime::Handle::current().block_on(self.open_show(CONFIRM_TIMEOUT))?),
            Request::Stock { device } => live(tills::watch_stock(space(device))?),
            Request::Sales { device } => live(tills::watch_sales(space(device))?),
            Request::Sell { device, customer } => once(tills::sell(space(device), &customer)?),
            Request::Apologies { device } => live(space(device).watch_apologies()?),
            Request::Settle { device, apology, customer, verdict } => {
                once(tills::settle(space(device), apology, &customer, verdict)?)
            }
        }
    }
}
