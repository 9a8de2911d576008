package journal

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Estimates of what the bookkeeping takes, spare capacity included.
const logOverhead, recordOverhead, receiptOverhead = 384, 48, 256

// maxReceipts, a tenant, keeps what deleted sessions leave behind from filling the budget.
const maxReceipts = 10_000

// memory is a Store that ends with the process.
type memory struct {
	committed CommitHook
	bytes     atomic.Int64

	mu       sync.Mutex
	keys     map[Name]Key
	logs     map[Key]*memoryLog
	ids      map[string][]string // by tenant, sorted
	receipts map[receiptKey][]byte
	expiries map[string][]expiry // by tenant, oldest first
	clock    clock
}

type memoryLog struct {
	records [][]byte
	points  int
	update  int64
	bytes   int64
	marked  bool  // as idle
	since   int64 // when it was marked
}

type receiptKey struct {
	Name
	requestID string
}

type expiry struct {
	key receiptKey
	at  time.Time
}

func newMemory(committed CommitHook) *memory {
	return &memory{
		committed: committed,
		keys:      map[Name]Key{},
		logs:      map[Key]*memoryLog{},
		ids:       map[string][]string{},
		receipts:  map[receiptKey][]byte{},
		expiries:  map[string][]expiry{},
	}
}

func (m *memory) Head(_ context.Context, name Name) (Head, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	key, ok := m.keys[name]
	if !ok {
		return Head{}, ErrNotFound
	}
	m.logs[key].marked = false
	return Head{Key: key, Seq: int64(len(m.logs[key].records))}, nil
}

func (m *memory) Read(ctx context.Context, key Key, first, last int64, visit func(Record) error) error {
	var records [][]byte
	m.mu.Lock()
	if log := m.logs[key]; log != nil {
		records = log.records
	}
	m.mu.Unlock()
	for seq := first; seq <= min(last, int64(len(records))); seq++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := visit(Record{Seq: seq, Data: records[seq-1]}); err != nil {
			return err
		}
	}
	return nil
}

func (m *memory) Append(key Key, r Record) error {
	start := time.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	log := m.logs[key]
	if log == nil || r.Seq != int64(len(log.records))+1 {
		return ErrConflict
	}
	m.extend(log, r)
	m.committed(1, time.Since(start))
	return nil
}

func (m *memory) extend(log *memoryLog, r Record) {
	log.records = append(log.records, r.Data)
	log.points = r.Points
	log.marked = false
	if r.Updates {
		log.update = r.Seq
	}
	size := int64(cap(r.Data)) + recordOverhead
	log.bytes += size
	m.bytes.Add(size)
}

func (m *memory) Lock(context.Context, Name) (Log, func(), error) { return m, func() {}, nil }

func (m *memory) Create(_ context.Context, name Name, key Key, requestID string, first []byte, limit int) error {
	start := time.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	ids := m.ids[name.Tenant]
	i, taken := slices.BinarySearch(ids, name.ID)
	_, answered := m.receipts[receiptKey{name, requestID}]
	switch {
	case taken || answered:
		return ErrConflict
	case len(ids) >= limit:
		return ErrFull
	}
	log := &memoryLog{}
	m.ids[name.Tenant], m.keys[name], m.logs[key] = slices.Insert(ids, i, name.ID), key, log
	m.bytes.Add(logOverhead)
	m.extend(log, Record{Seq: 1, Data: first})
	m.committed(1, time.Since(start))
	return nil
}

func (m *memory) Delete(_ context.Context, name Name, key Key, receipts []Receipt, now time.Time) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.remove(name, key, receipts, now)
}

func (m *memory) remove(name Name, key Key, receipts []Receipt, now time.Time) error {
	start := time.Now()
	if held, ok := m.keys[name]; !ok || held != key {
		return ErrConflict
	}
	m.bytes.Add(-logOverhead - m.logs[key].bytes)
	delete(m.keys, name)
	delete(m.logs, key)
	i, _ := slices.BinarySearch(m.ids[name.Tenant], name.ID)
	m.ids[name.Tenant] = slices.Delete(m.ids[name.Tenant], i, i+1)

	queue := m.expiries[name.Tenant]
	for ; len(queue) > 0 && (queue[0].at.Before(now) || len(queue) > maxReceipts); queue = queue[1:] {
		m.bytes.Add(-receiptOverhead - int64(cap(m.receipts[queue[0].key])))
		delete(m.receipts, queue[0].key)
	}
	for _, r := range receipts {
		k := receiptKey{name, r.RequestID}
		if _, ok := m.receipts[k]; !ok {
			m.receipts[k] = r.Data
			m.bytes.Add(receiptOverhead + int64(cap(r.Data)))
			queue = append(queue, expiry{k, now.Add(receiptLifetime)})
		}
	}
	m.expiries[name.Tenant] = queue
	m.committed(1, time.Since(start))
	return nil
}

func (m *memory) Sweep(_ context.Context, now time.Time, step time.Duration) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.clock = m.clock.advanced(now, step)
	for _, log := range m.logs {
		if !log.marked {
			log.marked, log.since = true, m.clock.elapsed
		}
	}
	return nil
}

func (m *memory) Idle(_ context.Context, age time.Duration, limit int) ([]Idle, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var found []Idle
	for name, key := range m.keys {
		log := m.logs[key]
		if len(found) < limit && log.marked && m.clock.elapsed-log.since >= age.Milliseconds() {
			found = append(found, Idle{name, key, log.since})
		}
	}
	return found, nil
}

func (m *memory) Expire(_ context.Context, s Idle, receipts []Receipt, now time.Time) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	log := m.logs[s.Key]
	if log == nil || !log.marked || log.since != s.since {
		return ErrConflict
	}
	return m.remove(s.Name, s.Key, receipts, now)
}

func (m *memory) Receipt(_ context.Context, name Name, requestID string) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	data, ok := m.receipts[receiptKey{name, requestID}]
	if !ok {
		return nil, ErrNotFound
	}
	return data, nil
}

func (m *memory) List(_ context.Context, tenant, after string, limit int, visit func(Summary) bool) error {
	for _, s := range m.summaries(tenant, after, limit) {
		if !visit(s) {
			break
		}
	}
	return nil
}

func (m *memory) summaries(tenant, after string, limit int) []Summary {
	m.mu.Lock()
	defer m.mu.Unlock()
	ids := m.ids[tenant]
	i, found := slices.BinarySearch(ids, after)
	if found {
		i++
	}
	var page []Summary
	for _, id := range ids[i:min(i+limit, len(ids))] {
		key := m.keys[Name{tenant, id}]
		log := m.logs[key]
		s := Summary{ID: id, Key: key, Points: log.points, First: Record{Seq: 1, Data: log.records[0]}}
		if log.update != 0 {
			s.Update = Record{Seq: log.update, Data: log.records[log.update-1]}
		}
		page = append(page, s)
	}
	return page
}

func (m *memory) Ping(context.Context) error { return nil }
func (m *memory) NoRoom() int64              { return 0 }
func (m *memory) Bytes() int64               { return m.bytes.Load() }
func (m *memory) String() string             { return "memory" }
func (m *memory) Close() error               { return nil }
