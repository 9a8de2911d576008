package journal

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

var postgresDialect = dialect{
	types:      strings.NewReplacer("{key}", "BIGINT", "{name}", `TEXT COLLATE "C"`, "{bytes}", "BYTEA"),
	listTables: `SELECT tablename FROM pg_tables WHERE schemaname = current_schema() AND starts_with(tablename, 'repel_')`,
	prepare:    postgresPrepare,
}

// The lock, whose number is "repel" in ASCII, keeps two servers from migrating at once. The migration
// then stays in the schema where the other statements will find the tables. That need not be the first
// on the search path: a schema named after the user comes first as soon as someone creates it.
const postgresPrepare = `SELECT pg_advisory_xact_lock(491328398700);
	SELECT set_config('search_path', relnamespace::regnamespace::text, true) FROM pg_class
	WHERE oid = COALESCE(to_regclass('repel_schema'), to_regclass('repel_records'))`

// The lock keeps the session from deletion, and another replica's lock makes a conflict.
const postgresAppend = `INSERT INTO repel_records (session, seq, points, updates, data)
	SELECT session, $2, $3, $4, $5 ` + appendable + ` FOR KEY SHARE SKIP LOCKED ON CONFLICT DO NOTHING`

// The statements rely on seeing what committed while they waited. The keepalives free
// the locks of a replica whose host has vanished.
const postgresSetup = `SET default_transaction_isolation = 'read committed';
	SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3`

// postgres has three pools, so that appends never queue behind reads, nor reads behind locks.
type postgres struct {
	database
	appender, lockers *sql.DB
	description       string
}

func openPostgres(ctx context.Context, location string, committed CommitHook, timeout time.Duration) (Store, error) {
	config, err := parsePostgres(location)
	if err != nil {
		return nil, err
	}
	pool := func(connections int) *sql.DB {
		db := stdlib.OpenDB(*config, stdlib.OptionAfterConnect(func(ctx context.Context, c *pgx.Conn) error {
			// A pool also connects in the background, without any caller's deadline.
			ctx, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			_, err := c.Exec(ctx, postgresSetup)
			return err
		}))
		db.SetMaxOpenConns(connections)
		db.SetMaxIdleConns(connections)
		db.SetConnMaxLifetime(5 * time.Minute)
		return db
	}
	general := pool(8)
	p := &postgres{
		database:    database{reader: reader{general, timeout}, writer: general, committed: committed},
		appender:    pool(1),
		lockers:     pool(8),
		description: "postgres://" + net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port))) + "/" + config.Database,
	}
	p.appends.commit = p.observed(p.commit)
	ctx, cancel := p.bound(ctx)
	defer cancel()
	if err := postgresDialect.migrate(ctx, general); err != nil {
		return nil, errors.Join(fmt.Errorf("store %s: %w", p, err), p.Close())
	}
	return p, nil
}

// commit sends the batch as one pipeline: one round trip, and one implicit transaction.
func (p *postgres) commit(ctx context.Context, batch []*write) error {
	// Replicas that insert in the same order cannot deadlock.
	slices.SortFunc(batch, func(a, b *write) int { return cmp.Compare(a.key, b.key) })
	var pipeline pgx.Batch
	for _, w := range batch {
		pipeline.Queue(postgresAppend, w.args()...).Exec(func(tag pgconn.CommandTag) error {
			w.stored = tag.RowsAffected() == 1
			return nil
		})
	}
	conn, err := p.appender.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.Raw(func(c any) error { return c.(*stdlib.Conn).Conn().SendBatch(ctx, &pipeline).Close() })
}

func (p *postgres) Lock(ctx context.Context, name Name) (Log, func(), error) {
	ctx, cancel := p.bound(ctx)
	defer cancel()
	// The lock only saves work, so it is not worth waiting for other sessions' long draws.
	patience, stop := context.WithTimeout(ctx, time.Second)
	conn, err := p.lockers.Conn(patience)
	busy := ctx.Err() == nil && patience.Err() != nil
	stop()
	if err != nil && busy {
		return p, func() {}, nil
	}
	if err != nil {
		return nil, nil, err
	}
	// The transaction must outlive ctx: work that was finished is still stored.
	lifetime, end := context.WithCancel(context.WithoutCancel(ctx))
	detach := context.AfterFunc(ctx, end)
	tx, err := conn.BeginTx(lifetime, nil)
	unlock := func() {
		defer time.AfterFunc(p.timeout, end).Stop()
		if tx != nil {
			_ = tx.Rollback() // on failure the connection is closed, which unlocks too
		}
		end()
		_ = conn.Close()
	}
	if err == nil {
		_, err = tx.ExecContext(ctx, `SELECT 1 FROM repel_sessions WHERE tenant = $1 AND id = $2 FOR UPDATE`, name.Tenant, name.ID)
	}
	if !detach() {
		err = ctx.Err()
	}
	if err != nil {
		unlock()
		return nil, nil, err
	}
	return &lockedLog{reader{tx, p.timeout}, tx, end, p}, unlock, nil
}

// lockedLog works inside the transaction that holds a session's lock.
type lockedLog struct {
	reader
	tx    *sql.Tx
	abort context.CancelFunc
	store *postgres
}

func (l *lockedLog) Head(ctx context.Context, name Name) (Head, error) {
	return l.store.head(ctx, l.tx, name)
}

func (l *lockedLog) Append(key Key, r Record) error {
	ctx, cancel := l.bound(context.Background())
	defer cancel()
	defer context.AfterFunc(ctx, l.abort)()
	start := time.Now()
	w := write{key: key, Record: r}
	if err := affected(l.tx.ExecContext(ctx, postgresAppend, w.args()...)); err != nil {
		return l.store.noted(err)
	}
	if err := l.tx.Commit(); err != nil {
		return l.store.noted(err)
	}
	l.store.committed(1, time.Since(start))
	return nil
}

func (p *postgres) String() string { return p.description }

func (p *postgres) Close() error {
	return errors.Join(p.appender.Close(), p.lockers.Close(), p.writer.Close())
}
