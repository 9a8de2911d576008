package journal

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// errMalformedURL does not quote the URL or the parser's error, which can show the password.
var errMalformedURL = errors.New("the store's postgres:// URL is not valid: check its options and files, and percent-encode special characters in its password and database name")

// parsePostgres accepts the URLs that pgx does, except those in which a part of the password
// could be taken for a host, a user or a database: these three are logged.
func parsePostgres(location string) (*pgx.ConnConfig, error) {
	_, rest, _ := strings.Cut(location, "://")
	credentials, rest := cutCredentials(rest)
	address, options, _ := strings.Cut(rest, "?")
	_, strayOptions, _ := strings.Cut(credentials, "?")
	if strings.ContainsAny(address, "@=&") || strings.Contains(strayOptions, "=") {
		return nil, errMalformedURL
	}
	// pgx would end the credentials at their first '@', and refuse a space in the database's name.
	credentials = strings.ReplaceAll(credentials, "@", "%40")
	address = strings.ReplaceAll(address, " ", "%20")
	config, err := pgx.ParseConfig("postgres://" + credentials + "@" + address + "?" + options)
	if err != nil {
		return nil, errMalformedURL
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 5*time.Second)
	if config.ValidateConnect == nil { // a primary that was demoted would answer reads, and fail every write
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	return config, nil
}

// cutCredentials splits USER:PASSWORD@HOSTS/DATABASE?OPTIONS at the last '@' before the hosts.
// The password and the options may both hold an '@' of their own.
func cutCredentials(s string) (credentials, rest string) {
	first := strings.IndexAny(s, "@/")
	if first < 0 || s[first] == '/' {
		return "", s
	}
	hostsEnd := first + strings.IndexAny(s[first:]+"/", "/?")
	last := strings.LastIndexByte(s[:hostsEnd], '@')
	return s[:last], s[last+1:]
}
