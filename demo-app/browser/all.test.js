// One process, so that the suites share a browser.

import './accessibility.js';
import './app.js';
import './attachments.js';
import './devices.js';
import './editing.js';
import './files.js';
import './lock.js';
import './markdown.js';
import './safety.js';
import './sharing.js';
import './titles.js';
import './tour.js';
import './trash.js';
import './typing.js';
import './undo.js';
