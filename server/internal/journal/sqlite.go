package journal

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	driver "modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

var sqliteDialect = dialect{
	types:      strings.NewReplacer("{key}", "INTEGER", "{name}", "TEXT", "{bytes}", "BLOB"),
	listTables: `SELECT name FROM sqlite_schema WHERE type = 'table'`,
}

// A null session is ignored like a repeated key. INSERT … SELECT would build a temporary table each time.
const sqliteAppend = `INSERT OR IGNORE INTO repel_records (session, seq, points, updates, data)
	VALUES ((SELECT session ` + appendable + `), $2, $3, $4, $5)`

// sqlite writes through one connection, and reads through others beside it.
type sqlite struct {
	database
	path    string
	readers *sql.DB
	insert  *sql.Stmt
}

func openSQLite(ctx context.Context, path string, committed CommitHook) (Store, error) {
	s := &sqlite{database: database{reader: reader{timeout: timeout}, committed: committed}}
	if err := s.open(ctx, path); err != nil {
		return nil, fmt.Errorf("store %s: %w", path, err)
	}
	return s, nil
}

func (s *sqlite) open(ctx context.Context, path string) (err error) {
	if s.path, err = filepath.Abs(path); err != nil {
		return err
	}
	if err := s.inspect(ctx); err != nil {
		return err
	}
	const patient = "_pragma=busy_timeout(10000)"
	const durable = "&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=fullfsync(ON)"
	if s.writer, err = s.connect(patient+durable+"&_pragma=journal_size_limit(16777216)&_txlock=immediate", 1); err != nil {
		return err
	}
	if s.readers, err = s.connect(patient+"&_pragma=query_only(ON)&_pragma=cache_size(-512)", 8); err != nil {
		return errors.Join(err, s.writer.Close())
	}
	s.q, s.appends.commit = s.readers, s.observed(s.commit)
	if err = sqliteDialect.migrate(ctx, s.writer); err == nil {
		s.insert, err = s.writer.PrepareContext(ctx, sqliteAppend)
	}
	if err != nil {
		return errors.Join(err, s.Close())
	}
	return nil
}

func (s *sqlite) connect(options string, connections int) (*sql.DB, error) {
	// As a URI, the path may hold '?' and '#'.
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(s.path), "/"), RawQuery: options}
	db, err := sql.Open("sqlite", uri.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, nil
}

// inspect creates the file if it is missing, and otherwise checks it without writing.
func (s *sqlite) inspect(ctx context.Context) error {
	info, err := os.Stat(s.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return createPrivate(s.path)
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return errors.New("not a file")
	case info.Size() == 0:
		return nil
	case info.Size() < 512: // less than a page, which SQLite can mistake for an empty database
		return errors.New("not a Repel store, or damaged: the file is too short")
	}
	// SQLite keeps the write-ahead log beside the file itself, not beside a link to it.
	file, err := filepath.EvalSymlinks(s.path)
	if err != nil {
		return err
	}
	// Even a read-only connection creates that log, unless told that there is none.
	options := "mode=ro&_pragma=busy_timeout(10000)"
	if _, err := os.Stat(file + "-wal"); err != nil {
		options = "mode=ro&immutable=1"
	}
	db, err := s.connect(options, 1)
	if err != nil {
		return err
	}
	defer db.Close()

	verdict := "ok"
	if _, err = sqliteDialect.version(ctx, db); err == nil {
		err = db.QueryRowContext(ctx, `PRAGMA quick_check(1)`).Scan(&verdict)
	}
	if cause, ok := errors.AsType[*driver.Error](err); ok {
		switch cause.Code() & 0xff {
		case sqlite3.SQLITE_NOTADB:
			return fmt.Errorf("not a Repel store, or damaged: %w", cause)
		case sqlite3.SQLITE_CORRUPT:
			return fmt.Errorf("damaged: %w", cause)
		}
	}
	if verdict != "ok" {
		return fmt.Errorf("damaged: %s", strings.Join(strings.Fields(verdict), " "))
	}
	return err
}

// createPrivate makes an empty file that only its owner can read. SQLite gives its
// other files the same permissions.
func createPrivate(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(filepath.Clean(path), os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	return f.Close()
}

func (s *sqlite) commit(ctx context.Context, batch []*write) error {
	insertAll := func(insert *sql.Stmt) error {
		for _, w := range batch {
			err := affected(insert.ExecContext(ctx, w.args()...))
			if w.stored = err == nil; !w.stored && !errors.Is(err, ErrConflict) {
				return err
			}
		}
		return nil
	}
	if len(batch) == 1 {
		return insertAll(s.insert)
	}
	return transact(ctx, s.writer, func(tx *sql.Tx) error { return insertAll(tx.StmtContext(ctx, s.insert)) })
}

func (s *sqlite) Lock(context.Context, Name) (Log, func(), error) { return s, func() {}, nil }

func (s *sqlite) String() string { return s.path }

// Close closes the writer last, which folds the write-ahead log into the file.
func (s *sqlite) Close() error { return errors.Join(s.readers.Close(), s.writer.Close()) }
