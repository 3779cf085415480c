package sources

import (
	"cmp"
	"maps"
	"time"

	"overrule/policies"
	"overrule/policies/sources/remote"
	"overrule/policies/workspace"
)

// These read the part of a source that says how to reach its server.

const (
	defaultTimeout  = 30 * time.Second
	defaultMaxBytes = 256 << 20
	defaultPageSize = 500
)

// endpointKeys may stand beside the URL, or beside `every`.
func (r *reader) endpointKeys(endpoint *remote.Endpoint) keys {
	return keys{
		"caFile": r.file(&endpoint.CAFile),
		"timeout": r.parsed(func(text string) (err error) {
			endpoint.Timeout, err = policies.ParsePeriod(text)
			return err
		}),
		"maxBytes": r.parsed(func(text string) error {
			size, err := policies.ParseSize(text)
			endpoint.MaxBytes = int(size)
			return err
		}),
	}
}

// server is the settings of one kind, and what is still to be checked once all are read.
type server struct {
	keys    keys
	schemes []string
	finish  func(found given) *policies.Error
}

func (r *reader) readServer(block setting, endpoint remote.Endpoint, outer given, limits *policies.Limits) *policies.Error {
	var s server
	maxBytes := defaultMaxBytes
	switch r.Kind {
	case workspace.GitSource:
		s = r.gitServer(limits)
	case workspace.HTTPSource:
		s = r.webServer()
		maxBytes = limits.ChangeBytes // all of it is parsed at once
	case workspace.SCIMSource:
		s = r.scimServer()
	case workspace.LDAPSource:
		s = r.ldapServer()
	}
	*r.endpoint = endpoint
	maps.Copy(s.keys, r.endpointKeys(r.endpoint))
	s.keys["url"] = func(value setting) *policies.Error { return r.readURL(value, s.schemes) }
	found, err := readKeys(block, s.keys)
	if err != nil {
		return err
	}
	if !found.has("url") {
		return block.Errorf("it needs a url")
	}
	for key := range r.endpointKeys(r.endpoint) {
		switch {
		case outer.has(key) && found.has(key):
			return found[key].Errorf("the key %q is given twice", key)
		case outer.has(key):
			found[key] = outer[key]
		}
	}
	r.endpoint.Timeout = cmp.Or(r.endpoint.Timeout, defaultTimeout)
	r.endpoint.MaxBytes = cmp.Or(r.endpoint.MaxBytes, maxBytes)
	if _, err := r.endpoint.TLS(); err != nil {
		return found["caFile"].Errorf("%v", err)
	}
	return s.finish(found)
}
