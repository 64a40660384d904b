// The dashboard's own shapes.

type Maybe = number | null | undefined;
type Child = Node | string | false | null | undefined;

type Query = Record<string, string | string[] | number | boolean | null | undefined>;

/** A GET below /api/v1. The one that a refresh is given fails once that refresh is given up. */
type Get = (route: string, query?: Query) => Promise<any>;

interface Column<Row> {
  title: string;
  cell: (row: Row) => Child;
  kind?: 'number' | 'long' | 'actions';
  /** In the first column: what tells the rows apart, if its text does not. */
  key?: (row: Row) => string;
}

interface Series { label: string; tone: string; value: (step: Step) => number | null }

interface View {
  root: HTMLElement;
  refresh: (get: Get) => Promise<void>;
  /** For a view whose words would mislead once they are old. */
  markOld?: (isOld: boolean) => void;
}

interface Page {
  /** What follows the "?" of its address. */
  query: URLSearchParams;
  /** Changes a value of the query, and refreshes. */
  choose: (name: string, value: string) => void;
  refresh: (hasNewFilter?: boolean) => void;
  /** Ask before a dialog that follows a call: the user may have gone elsewhere meanwhile. */
  isShown: () => boolean;
}

/** Why what a view shows is not current. */
interface Lag { failure: unknown; freshAt: number; isMismatched: boolean }

/** A site, or an object within one, as JSON. */
type Definition = Record<string, any>;

interface Stored { site: Definition; etag: string; version: number }

type KeyKind = 'text' | 'prose' | 'time' | 'number' | 'status' | 'switch' | 'choice' | 'words' |
  'hosts' | 'patterns' | 'prefix' | 'lines' | 'json' | 'object' | 'map';

interface Key {
  kind: KeyKind;
  label: string;
  hint: string;
  group?: string;
  isAlwaysShown?: boolean;
  isNeeded?: boolean;
  choices?: string[];
  /** Of an object: its keys, what one is called, and the one that a plain string stands for. */
  members?: Keys;
  noun?: string;
  shorthand?: string;
  /** Of a map: the label of its names, and its values. */
  names?: string;
  of?: Key;
}

type Keys = Record<string, Key>;

/** What the fields of the site editor share. */
interface Editing {
  isAllowed: boolean;
  /** Each throws for a field whose text cannot be read. */
  checks: (() => void)[];
  /** The pools and rules that are unfolded. */
  opened: WeakSet<object>;
  ruleSearch: string;
  changed: () => void;
  /** After keys, pools or rules have come, gone or moved. It takes the control to focus. */
  redraw: (focus?: string) => void;
}
