package server

import (
	"errors"
	"fmt"
	"net/url"
	"time"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/sources"
)

// Config is all that `overrule serve` can be told.
type Config struct {
	Listen    string
	Store     string
	PublicURL string

	AdminToken      string
	OIDCIssuer      string
	OIDCAudience    string
	OIDCGroupsClaim string
	TLSCert, TLSKey string
	CORSOrigins     []string
	SigningKey      string // a file

	Sources []*sources.Definition

	HistoryMaxAge time.Duration

	DecisionLog bool
	Retention   decisionlog.Retention

	Limits         policies.Limits
	MaxRequests    int
	MaxStreams     int
	MaxUploadBytes int
	RequestTimeout time.Duration
	ClientTimeout  time.Duration
	MaxStaleness   time.Duration

	// Now is the clock that rules, grants and tokens go by.
	Now func() time.Time
}

// DefaultConfig is the configuration with no flags.
func DefaultConfig() Config {
	return Config{
		Listen: "127.0.0.1:8080", Store: "overrule.db", OIDCGroupsClaim: "groups",
		DecisionLog: true, Retention: decisionlog.Retention{MaxAge: 7 * 24 * time.Hour, MaxBytes: 1 << 30},
		Limits: policies.DefaultLimits(), MaxRequests: 512, MaxStreams: 10_000, MaxUploadBytes: 16 << 20,
		RequestTimeout: time.Minute, ClientTimeout: 30 * time.Second, Now: time.Now,
	}
}

func (c *Config) check() error {
	switch {
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return errors.New("--tls-cert and --tls-key go together")
	case (c.OIDCIssuer == "") != (c.OIDCAudience == ""):
		return errors.New("--oidc-issuer and --oidc-audience go together")
	case c.Store == "":
		return errors.New("--store must name a file or a postgres:// URL")
	}
	for _, origin := range c.CORSOrigins {
		if parsed, err := url.Parse(origin); origin != "*" && (err != nil || parsed.Host == "" || origin != parsed.Scheme+"://"+parsed.Host) {
			return fmt.Errorf("--cors-origin %q is not an origin such as https://admin.example.com, with no path", origin)
		}
	}
	return nil
}
