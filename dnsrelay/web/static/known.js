// What all pages know of the relay. app.js keeps it up to date.

export const known = { status: null, devices: [], days: 0, settings: null, settingsError: "" };

// Reloads all the data, for example after a change.
export const refreshAll = () => dispatchEvent(new Event("refresh"));
