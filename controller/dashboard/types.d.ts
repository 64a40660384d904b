// The parts of the API's replies that the dashboard reads, and its own few shapes.

interface Figures {
  requests: number;
  static_hits: number;
  dynamic_hits: number;
  peer_misses: number;
  origin_misses: number;
  errors: number;
  uploaded_bytes: number;
  downloaded_bytes: number;
  client_bytes: number;
  origin_bytes: number;
  hit_ratio: number | null;
  byte_hit_ratio: number | null;
  origin_offload: number | null;
  mean_response_ms: number | null;
  utility: number | null;
}

interface Named extends Figures { name: string }
interface Step extends Figures { from: string; to: string }
interface Accounts<Row> { total: Figures; rows: Row[] }

interface Status {
  time: string;
  problems: string[];
  next_step: 'add_surrogate' | 'add_site' | 'send_traffic' | null;
  surrogates: { up: number; draining: number; down: number };
  sites: number;
  algorithm: string;
  placement: { id: number; state: string; algorithm: string } | null;
  this_month: Figures;
}

interface Surrogate extends Named {
  state: string;
  drained: boolean;
  load: number | null;
  capacity: number;
  static_bytes: number;
  static_objects: number;
  dynamic_bytes: number;
  dynamic_objects: number;
}

interface Site { name: string; hosts: string[]; origins: string[]; default_ttl: string }

interface OutlinedPool { name: string; description: string }
interface OutlinedRule { name: string; from_preset: boolean; when: string; does: string[] }
interface Outline { preset?: string; pools: OutlinedPool[]; rules: OutlinedRule[] }

interface Alternative {
  algorithm: string;
  cost_ms: number;
  total_cost_ms?: number;
  gain_ms: number;
  local_hit_ratio: number;
  utility: number | null;
  replicas: number;
  added_bytes: number;
}

interface Candidate { algorithm: string; total_cost_ms: number; replicas: number; chosen: boolean }

interface Push {
  name: string;
  state: string;
  held: number;
  pending: number;
  failed: number;
  failures: { site: string; path: string; reason: string }[];
}

interface Placement extends Partial<Omit<Alternative, 'cost_ms'>> {
  id: number;
  state: string;
  algorithm: string;
  trigger: string;
  created: string;
  cost_ms: number | null;
  bound_ms: number | null;
  present_cost_ms?: number;
  waiting_for?: string;
  error?: string;
  warnings?: string[];
  candidates?: Candidate[];
  no_push_cost_ms?: number;
  comparison?: Alternative[];
  push?: Push[];
}

interface TopObject { site: string; path: string; size: number; requests: number; replicas: number }

interface Way {
  name: string;
  outcome: string;
  source: string;
  peer?: string;
  reason: string;
  copy?: { size: number; age_seconds: number; fresh_seconds: number };
}

interface MatchedRule { name: string; did: string[] }

interface Explanation {
  url: string;
  summary: string;
  advice?: string;
  site?: string;
  key?: string;
  rules?: MatchedRule[];
  pool?: string;
  origin_target?: string;
  variant?: string;
  ambiguity?: string;
  country?: string;
  notes?: string[];
  trial?: { status?: number; headers?: string[] };
  surrogates: Way[];
  unanswered: string[];
}

interface Purge {
  id: number;
  state: string;
  pending: string[];
  site: string | null;
  created: string;
  soft: boolean;
  paths?: string[];
  prefix?: string;
  tags?: string[];
}

interface Statement extends Figures {
  site: string;
  currency: string;
  value: number;
  speed_benefit: number;
  outsourcing_cost: number;
  price: number;
  result: number;
  warnings: string[];
}

type Maybe = number | null | undefined;
type Child = Node | string | false | null | undefined;

interface Column<Row> {
  title: string;
  cell: (row: Row) => Child;
  kind?: 'number' | 'long';
}

interface Series { label: string; tone: string; value: (step: Step) => number | null }

interface View {
  root: HTMLElement;
  refresh: () => Promise<void>;
}

interface Page {
  /** What follows the "?" of its address. */
  query: URLSearchParams;
  /** Changes a value of the query, and refreshes. */
  choose: (name: string, value: string) => void;
  refresh: () => void;
}
