// What this user may do, as the gateway tells it in /session. The actions are:
//   control, stop, operator (a control for operators only), schedule, to_normal, to_lockout, to_maintenance,
//   acknowledge, note, capture, force, release, sign_off, administer

import { session } from "./api.js";
import { live } from "./live.js";
import { button } from "./ui.js";

const stateOf = (unit) => (live.batteries.get(unit) ?? live.site).state;
const covers = (unit) => !unit || !session.batteries || session.batteries.includes(unit);

/** In the state that the unit is in. Without a unit, it asks about any of the user's batteries. */
export const may = (action, unit) => covers(unit) && session.may[stateOf(unit)].includes(action);
export const mayEver = (action, unit) => covers(unit) && Object.values(session.may).flat().includes(action);

/** As `button`, but nothing if the role never may, and disabled with the reason if it may only in another state. */
export function roleButton(action, unit, text, onclick, kind = "", more = {}) {
  if (!mayEver(action, unit)) return null;
  const barred = !may(action, unit) && { disabled: true, title: `Not for your role in the ${stateOf(unit)} state` };
  return button(text, onclick, kind, { ...more, ...barred });
}
