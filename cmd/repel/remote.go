package main

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
)

// remoteFlags say how to reach a running server.
type remoteFlags struct {
	Server     []string `placeholder:"ADDR" help:"A running server as HOST:PORT, or several replicas."`
	TLS        bool     `env:"REPEL_TLS" help:"Use TLS. The next three flags imply it."`
	ServerCA   string   `env:"REPEL_SERVER_CA" name:"server-ca" placeholder:"FILE" help:"Trust this authority (PEM) in place of the system's."`
	ServerName string   `env:"REPEL_SERVER_NAME" placeholder:"NAME" help:"The name in the server's certificate, if it is not the host."`
	ClientCert string   `env:"REPEL_CLIENT_CERT" placeholder:"FILE" help:"A certificate (PEM) for mutual TLS."`
	ClientKey  string   `env:"REPEL_CLIENT_KEY" placeholder:"FILE" help:"Its private key (PEM)."`
}

func (f remoteFlags) config() (cfg client.Config, err error) {
	cfg.Addresses = f.Server
	if !f.TLS && f.ServerCA+f.ServerName+f.ClientCert+f.ClientKey == "" {
		return cfg, nil
	}
	cfg.TLS = &tls.Config{ServerName: f.ServerName, MinVersion: tls.VersionTLS12}
	if f.ServerCA != "" {
		pem, err := os.ReadFile(f.ServerCA)
		if err != nil {
			return cfg, &campaign.FlagError{Flag: "--server-ca", Err: err}
		}
		cfg.TLS.RootCAs = x509.NewCertPool()
		if !cfg.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return cfg, campaign.BadFlag("--server-ca", "%s holds no PEM certificate", f.ServerCA)
		}
	}
	cfg.TLS.Certificates, err = f.certificates()
	return cfg, err
}

func (f remoteFlags) certificates() ([]tls.Certificate, error) {
	switch {
	case f.ClientCert == "" && f.ClientKey == "":
		return nil, nil
	case f.ClientCert == "" || f.ClientKey == "":
		return nil, campaign.BadFlag("--client-cert", "goes together with --client-key")
	}
	pair, err := tls.LoadX509KeyPair(f.ClientCert, f.ClientKey)
	if err != nil {
		return nil, &campaign.FlagError{Flag: "--client-cert", Err: err}
	}
	return []tls.Certificate{pair}, nil
}

// readToken takes no token from a flag, which other users could read in the process list.
func readToken(file string) (string, error) {
	if file == "" {
		return strings.TrimSpace(os.Getenv("REPEL_TOKEN")), nil
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return "", &campaign.FlagError{Flag: "--token-file", Err: err}
	}
	token := strings.TrimSpace(string(text))
	if token == "" {
		return "", campaign.BadFlag("--token-file", "%s is empty", file)
	}
	return token, nil
}
