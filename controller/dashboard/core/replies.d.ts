// The parts of the API's replies that the dashboard reads.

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
  statuses?: Record<string, number>;
}

interface Named extends Figures { name: string }
interface Step extends Figures { from: string; to: string; hasJustBegun?: boolean }
interface Accounts<Row> { total: Figures; rows: Row[] }

interface Status {
  time: string;
  problems: string[];
  next_step: 'add_surrogate' | 'add_site' | 'send_traffic' | null;
  surrogates: { up: number; draining: number; down: number };
  sites: number;
  algorithm: string;
  placement: { id: number; state: string; algorithm: string; failed: number } | null;
  this_month: Figures;
}

interface Surrogate extends Named {
  state: string;
  drained: boolean;
  last_report: string;
  load: number | null;
  capacity: number;
  static_bytes: number;
  static_objects: number;
  dynamic_bytes: number;
  dynamic_objects: number;
}

interface RoundTrips { rtt_ms: Record<string, Record<string, number>>; origins?: number }

interface Site { name: string; hosts: string[]; origins: string[] }
interface Preset { name: string; description: string; rules: OutlinedRule[] }
interface Version { version: number; created: string; token: string | null }

interface Change {
  key: string;
  change: string;
  before?: string;
  after?: string;
  added?: { count: number; items: string[] };
  removed?: { count: number; items: string[] };
  secret?: boolean;
  warning?: string;
}

interface Verdict extends Plan { summary: string }
interface Preview { changes: Change[]; verdict: Verdict; present_verdict?: Verdict }

interface AcmeHost {
  host: string;
  state: string;
  expires?: string;
  renews?: string;
  next_attempt?: string;
  error?: string;
}

interface Acme { acme: boolean; hosts: AcmeHost[] }

interface Certificate {
  names: string[];
  issuer: string;
  expires: string;
  warnings: string[];
  acme?: boolean;
}

interface Pin {
  path: string;
  size: number;
  surrogates: string[] | null;
  held: string[];
  pending: string[];
  failures: { surrogate: string; reason: string }[];
}

interface PrefetchFailure { path: string; surrogate: string | null; reason: string }

interface Prefetch {
  id: number;
  site: string;
  created: string;
  state: string;
  error?: string;
  objects: number;
  bytes: number;
  skipped: number;
  surrogates: { fetched: number; failed: number; pending: number }[];
  warnings: string[];
  failures?: PrefetchFailure[];
}

interface OutlinedPool { name: string; description: string }
interface OutlinedRule { name: string; from_preset: boolean; when: string; does: string[] }
interface Outline { preset?: string; pools: OutlinedPool[]; rules: OutlinedRule[] }

interface Alternative {
  algorithm: string;
  cost_ms: number;
  total_cost_ms: number;
  gain_ms: number;
  local_hit_ratio: number;
  utility: number | null;
  replicas: number;
  added_bytes: number;
  added_replicas: number;
  removed_replicas: number;
}

interface AlgorithmChoice {
  algorithm: string;
  configured: string;
  chosen: string | null;
  interval_seconds: number | null;
}

interface Candidate { algorithm: string; total_cost_ms: number; replicas: number; chosen: boolean }

interface Push {
  name: string;
  state: string;
  surrogate_state?: string;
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
  dry_run: boolean;
  outdated?: boolean;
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
  location?: string;
  reason: string;
  copy?: { size: number; age_seconds: number; fresh_seconds: number };
}

interface MatchedRule { name: string; did: string[] }

interface Plan {
  rules?: MatchedRule[];
  pool?: string;
  origin_target?: string;
  variant?: string;
  ambiguity?: string;
  country?: string;
  notes?: string[];
}

interface Explanation extends Plan {
  url: string;
  summary: string;
  advice?: string;
  site?: string;
  key?: string;
  trial?: { status?: number; headers?: string[] };
  surrogates: Way[];
  unanswered: string[];
}

interface Scope { paths?: string[]; prefix?: string; tags?: string[] }

interface Purge extends Scope {
  id: number;
  state: string;
  pending: string[];
  site: string | null;
  created: string;
  soft: boolean;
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

interface Gathered { since: string | null; unanswered: string[]; reasons: Record<string, string> }
interface TopClient { client: string; requests: number; bytes: number; errors: number }

interface LoggedRequest {
  request_id: string;
  time: string;
  surrogate: string;
  site: string | null;
  client: string;
  method: string;
  scheme: string;
  host: string;
  target: string;
  protocol: string;
  status: number;
  bytes: number;
  cache: string;
  seconds: number;
  source: string | null;
  rule: string | null;
  origin_request_id: string | null;
  origin_status: number | null;
  origin_seconds: number | null;
  user_agent: string | null;
  referer: string | null;
}

interface Identity { name: string; role: string; sites: string[] | null; operations: string[] }

interface Token {
  name: string;
  role: string;
  created: string;
  site: string | null;
  surrogate: string | null;
  sites?: string[] | null;
  allow_hosts?: string[];
  allow_origins?: string[];
}

interface AuditRecord {
  id: number;
  time: string;
  token: string | null;
  client: string;
  action: string;
  target: string;
  outcome: number | null;
  detail: string | null;
}
