// Package journal stores each session as an ordered log of opaque records, in memory,
// in SQLite or in PostgreSQL.
//
// Writers need no agreement among themselves: a record is stored only if it directly
// follows the last one, so of two that extend the same history exactly one succeeds.
package journal

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"time"
)

// The answers of a working store. After any other error from a write, the write may or
// may not have happened.
var (
	ErrNotFound = errors.New("no such session")
	ErrConflict = errors.New("another writer came first")
	ErrFull     = errors.New("the tenant has too many sessions")
)

// timeout bounds each wait for a database.
const timeout = 30 * time.Second

// Name is what callers call a session.
type Name struct{ Tenant, ID string }

// Key identifies one life of a session: after a deletion, the same name gets another key.
type Key int64

// Head says where a session's log ends.
type Head struct {
	Key Key
	Seq int64
}

// Record is one entry of a log.
type Record struct {
	Seq  int64 // from 1, without gaps
	Data []byte
	// These two let List describe a session without reading its whole log.
	Points  int  // held after this record
	Updates bool // whether the record replaces the settings
}

// Receipt outlives a session, so that a late repeat of a request is still recognised.
type Receipt struct {
	RequestID string
	Data      []byte
}

// receiptLifetime is how long a Receipt is kept. The memory store also bounds their number.
const receiptLifetime = 7 * 24 * time.Hour

// Summary is what List knows of a session.
type Summary struct {
	ID     string
	Key    Key
	Points int
	First  Record
	Update Record // the last that replaced the settings; its Seq is 0 if none did
}

// Log reads and extends sessions' logs. The Data of a record is read only, in both directions.
type Log interface {
	// Head returns ErrNotFound if no session has the name. It counts as a use: see Expirer.
	Head(ctx context.Context, name Name) (Head, error)
	// Read visits in order the Seq and Data of those records from first to last that exist.
	// It stops at an error from visit, and returns it. visit occupies a connection: it must not wait, or call the store.
	Read(ctx context.Context, key Key, first, last int64, visit func(Record) error) error
	// Append stores r durably. It returns ErrConflict if r does not follow the last
	// record, or the session is gone or locked. It takes no context because giving up
	// would leave the outcome unknown; the store's own timeout applies.
	Append(key Key, r Record) error
}

// Store holds the sessions of all tenants. It is safe for concurrent use, and linearizable.
// No method waits longer than timeout for the database, whatever its context allows.
type Store interface {
	Log
	Expirer
	// Lock keeps other writers from a session until unlock, or the first Append to the
	// Log returned, so that a slow writer gets its turn. Correctness never rests on it,
	// and stores made for one process do nothing.
	Lock(ctx context.Context, name Name) (log Log, unlock func(), err error)
	// Create starts a log. It returns ErrConflict if the name is taken or has a receipt
	// for requestID, and otherwise ErrFull if the tenant has limit sessions.
	Create(ctx context.Context, name Name, key Key, requestID string, first []byte, limit int) error
	// Delete replaces a log by receipts, and drops the tenant's receipts that have expired
	// by now. It returns ErrConflict if the session with that key is gone.
	Delete(ctx context.Context, name Name, key Key, receipts []Receipt, now time.Time) error
	// Receipt returns the Data of a receipt, or ErrNotFound.
	Receipt(ctx context.Context, name Name, requestID string) ([]byte, error)
	// List visits up to limit sessions whose ids follow after, in byte order, until visit
	// returns false. As for Read, visit must be quick.
	List(ctx context.Context, tenant, after string, limit int, visit func(Summary) bool) error
	// Ping reports whether the store answers.
	Ping(ctx context.Context) error
	// NoRoom counts the writes that have failed because the disk was full.
	NoRoom() int64
	// Bytes is how much of this process's memory the records take.
	Bytes() int64
	// String describes the store, without secrets.
	String() string
	Close() error
}

// CommitHook is told of each commit: how many changes it stored, and how long it took.
type CommitHook func(changes int, elapsed time.Duration)

// Taken for a path, a mistyped URL would put its password in the logs, and give each replica
// a store of its own.
var mistypedURL = regexp.MustCompile(`(?i)://|^postgres(ql)?:|(password|host)\s*=|:[^/\\]*@`)

// Open opens and migrates the store at location: "memory", a postgres:// URL or the path
// of a SQLite file. A store that is damaged, newer or not ours is refused and left as it is.
func Open(ctx context.Context, location string, committed CommitHook) (Store, error) {
	switch {
	case location == "memory":
		return newMemory(committed), nil
	case strings.HasPrefix(location, "postgres://"), strings.HasPrefix(location, "postgresql://"):
		return openPostgres(ctx, location, committed, timeout)
	case mistypedURL.MatchString(location):
		return nil, errors.New(`the store must be "memory", a file or a postgres:// URL`)
	default:
		return openSQLite(ctx, location, committed)
	}
}
