package server

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc/metadata"
)

const (
	// defaultTenant owns every session of a server without tokens. A tenants file that
	// is added later can name it.
	defaultTenant = "default"
	minTokenBytes = 16
)

var errUnauthenticated = errors.New(`the token is missing or unknown: send the metadata or header "authorization: Bearer TOKEN"`)

type tenant struct {
	name    string
	streams atomic.Int64 // open on this server
}

// tenants finds a token by its hash, so that the time taken says nothing about its bytes.
type tenants struct {
	byToken map[[sha256.Size]byte]*tenant
	anyone  *tenant // if there are no tokens
}

func loadTenants(path string) (*tenants, error) {
	if path == "" {
		return &tenants{anyone: &tenant{name: defaultTenant}}, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("tenants file: %w", err)
	}
	t, err := parseTenants(string(text))
	if err != nil {
		return nil, fmt.Errorf("tenants file %s: %w", path, err)
	}
	return t, nil
}

// parseTenants quotes nothing in its errors: with the columns swapped, a name is a token.
func parseTenants(text string) (*tenants, error) {
	t := &tenants{byToken: map[[sha256.Size]byte]*tenant{}}
	byName := map[string]*tenant{}
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		if len(words) < 2 || len(words) > 2 && !strings.HasPrefix(words[2], "#") {
			return nil, fmt.Errorf("line %d: need a tenant and a token, separated by a space", i+1)
		}
		name, token := words[0], words[1]
		hash := sha256.Sum256([]byte(token))
		switch {
		case !validID(name):
			return nil, fmt.Errorf("line %d: the tenant %s", i+1, idRule)
		case len(token) < minTokenBytes || strings.ContainsFunc(token, func(r rune) bool { return r < '!' || r > '~' }):
			return nil, fmt.Errorf("line %d: the token must be at least %d printable ASCII characters", i+1, minTokenBytes)
		case t.byToken[hash] != nil:
			return nil, fmt.Errorf("line %d: the token is repeated", i+1)
		case byName[name] == nil:
			byName[name] = &tenant{name: name}
		}
		t.byToken[hash] = byName[name]
	}
	if len(t.byToken) == 0 {
		return nil, errors.New("it holds no tokens")
	}
	return t, nil
}

func (t *tenants) authenticate(ctx context.Context) (*tenant, error) {
	if t.anyone != nil {
		return t.anyone, nil
	}
	values := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(values) != 1 {
		return nil, errUnauthenticated
	}
	scheme, token, _ := strings.Cut(values[0], " ")
	found := t.byToken[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	if found == nil || !strings.EqualFold(scheme, "bearer") {
		return nil, errUnauthenticated
	}
	return found, nil
}

type tenantKey struct{}

// tenantOf panics if the call was not authenticated, so that a mistake cannot let it in.
func tenantOf(ctx context.Context) *tenant { return ctx.Value(tenantKey{}).(*tenant) }

// loadTLS needs cfg.TLSCert and cfg.TLSKey.
func loadTLS(cfg Config) (*tls.Config, error) {
	cert, err := tls.LoadX509KeyPair(cfg.TLSCert, cfg.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("TLS certificate and key: %w", err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}
	if cfg.TLSClientCA != "" {
		pem, err := os.ReadFile(cfg.TLSClientCA)
		if err != nil {
			return nil, fmt.Errorf("client CA: %w", err)
		}
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("client CA: %s holds no PEM certificate", cfg.TLSClientCA)
		}
	}
	return config, nil
}
