/** A PNG of 3 by 2 pixels. */
export const PNG = Buffer.from('iVBORw0KGgoAAAANSUhEUgAAAAMAAAACCAIAAAASFvFNAAAAEElEQVR4nGOwctoBQQxwFgBFUAc5AyvNUgAAAABJRU5ErkJggg==', 'base64');

/** The width of each picture in the preview, once it has loaded. */
export const widths = (app) => app.root.locator('#preview img').evaluateAll((images) => images.map((it) => it.naturalWidth));
