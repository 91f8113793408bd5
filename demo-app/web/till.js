// One ticket till. `src/tour/tills.rs` is its other half.

import { byId, element, fill } from './dom.js';
import { call, watch } from './socket.js';
import { describe } from './status.js';

/** @import { Apology, OnDevice, Sale, Stock, SyncStatus } from './types.js' */

const QUEUES = { laptop: ['Ada', 'Ben', 'Chloe', 'Dev', 'Emil'], phone: ['Noor', 'Omar', 'Pia', 'Quinn', 'Rosa'] };

/** A sale's badge, by what became of it or else by its basis. @type {Record<string, [string, string]>} */
const BADGES = {
  owed: ['Owed an apology', 'pink'],
  void: ['Refunded', 'elsewhere'],
  kept: ['Given an extra seat', 'elsewhere'],
  guess: ['By guess', 'canary'],
  share: ['By share', 'share'],
};

export class Till {
  #device;
  #show = element('h3', { className: 'grow' });
  #sell = element('button', { className: 'primary', disabled: true }, 'Sell a ticket');
  #stock = element('ul', { className: 'stock' });
  #apologies = element('div', { className: 'apologies', ariaLive: 'polite' });
  #sales = element('ul', { className: 'sales', ariaLabel: 'Sales' });
  #headline = element('strong', { role: 'status' });
  #detail = element('span', { className: 'faint' });

  /** @param {OnDevice['device']} device */
  constructor(device) {
    this.#device = device;
    const top = element('div', { className: 'row' }, this.#show, this.#sell);
    const counter = element('div', { className: 'counter' }, top, this.#stock, this.#apologies, this.#sales);
    byId(`${device}-till`).append(counter, element('footer', {}, this.#headline, this.#detail));

    let served = 0;
    this.#sell.onclick = () => call('sell', { device, customer: QUEUES[device][served++ % QUEUES[device].length] });
    watch('stock', { device }, (stock) => stock && this.#showStock(stock));
    watch('apologies', { device }, (apologies) => fill(this.#apologies, apologies, (it) => this.#drawApology(it)));
    watch('sales', { device }, (sales) => {
      served = Math.max(served, sales.filter(({ here }) => here).length);
      fill(this.#sales, sales.toReversed(), drawSale);
    });
  }

  /** @param {SyncStatus} status */
  showStatus(status) {
    const { tone, headline, detail } = describe(status, false);
    this.#headline.dataset.tone = tone;
    this.#headline.textContent = headline;
    this.#detail.textContent = detail;
  }

  /** @param {Stock} stock */
  #showStock({ show, share, spare, allotted }) {
    this.#show.textContent = show;
    this.#sell.disabled = share <= 0 && spare <= 0;
    this.#sell.textContent = share > 0 ? 'Sell a ticket' : spare > 0 ? 'Sell by guess' : 'None to sell here';
    const tiles = [
      { number: share, label: 'in this till’s share', className: 'share' },
      { number: Math.max(spare, 0), label: 'spare, as far as it knows', className: 'canary' },
      { number: allotted - share, label: 'with the other till', className: 'elsewhere' },
    ];
    fill(this.#stock, tiles, ({ number, label, className }) => element('li', { className }, element('strong', {}, `${number} `), label));
  }

  /** @param {Apology} apology */
  #drawApology({ id, kind, involved }) {
    const { customer = 'Someone', verdict: overruled } = involved[0]?.args ?? {};
    const choice = (/** @type {'void' | 'keep'} */ verdict, /** @type {string} */ label) =>
      element('button', { onclick: () => call('settle', { device: this.#device, apology: id, customer, verdict }) }, label);
    const heading = element('strong', {}, `${customer} is owed ${kind === 'mismatch' ? 'another' : 'an'} apology.`);
    // This pool has no write-offs, so only a guess can go wrong, or the settling of one.
    const [cause, ...buttons] = kind === 'mismatch'
      ? [` One till gave a refund while the other found an extra seat. The ${overruled === 'void' ? 'seat' : 'refund'} stands.`, choice('keep', `Tell ${customer}`)]
      : [' Both tills sold the spare ticket, and this sale came later.', choice('void', 'Refund the ticket'), choice('keep', 'Find an extra seat')];
    const choices = element('div', { className: 'row' }, ...buttons);
    return element('div', { className: 'card pink', role: 'group', ariaLabel: 'Apology' }, element('p', {}, heading, cause), choices);
  }
}

/** @param {Sale} sale */
function drawSale({ customer, here, basis, state }) {
  const [label, colour] = BADGES[state] ?? BADGES[basis];
  const where = element('span', { className: 'grow faint' }, here ? 'at this till' : 'at the other till');
  return element('li', { className: 'row' }, element('strong', {}, customer), where, element('span', { className: `badge ${colour}` }, label));
}
