package sources

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"overrule/policies"
	"overrule/policies/folder"
	"overrule/policies/sources/directory"
	"overrule/policies/sources/git"
	"overrule/policies/sources/ldap"
	"overrule/policies/sources/remote"
	"overrule/policies/sources/scim"
	"overrule/policies/sources/web"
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

// likeSCP is git's short way to write an SSH URL, as in git@example.com:team/policy.git.
var likeSCP = regexp.MustCompile(`^([\w.-]+)@([\w.-]+):([^/].*|/[^/].*)$`)

// readURL quotes no part of it, since any may be a secret.
func (r *reader) readURL(value setting, schemes []string) *policies.Error {
	text, variables, failure := expand(value)
	if failure != nil {
		return failure
	}
	address, err := url.Parse(strings.TrimSpace(text))
	if short := likeSCP.FindStringSubmatch(text); short != nil {
		address, err = &url.URL{Scheme: "ssh", User: url.User(short[1]), Host: short[2], Path: short[3]}, nil
	}
	if err != nil || !slices.Contains(schemes, address.Scheme) || (address.Hostname() == "") != (address.Scheme == "file") {
		return value.Errorf("this is not a URL that starts with %s://, and has its special characters escaped", strings.Join(schemes, ":// or "))
	}
	// A password with one of these in it ends the host early, and would be shown as a part of that.
	if strings.Contains(address.Path+address.RawQuery+address.Fragment, "@") && address.User == nil && !isKnownForm(address) {
		return value.Errorf("the URL has an @ after its host: if that ends a password, escape the password or give it by itself")
	}
	for _, variable := range variables {
		if strings.Contains(address.Path, variable) || strings.Contains(address.RawQuery, variable) {
			r.secrets.Add(variable)
		}
	}
	for _, values := range address.Query() {
		for _, value := range values {
			r.secrets.Add(value)
		}
	}
	r.endpoint.URL = address
	r.identity += strconv.Quote(address.Scheme + address.Host + address.Path + address.RawQuery)
	return nil
}

// isKnownForm is true of a URL whose host is surely a host, so that an @ after it is a part of the path or the query.
func isKnownForm(address *url.URL) bool {
	host := address.Hostname()
	return address.Scheme == "file" || address.Port() == "" || strings.ContainsAny(host, ".:") || host == "localhost"
}

// credentials are the ways to sign in over HTTP.
type credentials struct {
	header                    http.Header
	token, username, password string
}

func (r *reader) credentialKeys(c *credentials) keys {
	c.header = http.Header{}
	readHeader := func(key, value setting) *policies.Error {
		name, err := key.Text()
		if err == nil && !httpguts.ValidHeaderFieldName(name) {
			return key.Errorf("this is not the name of a header: write each as Name: value")
		}
		var text string
		err = cmp.Or(err, r.secret(&text)(value))
		if err == nil && !httpguts.ValidHeaderFieldValue(text) {
			return value.Errorf("a header cannot hold a line end or a control character")
		}
		c.header.Set(name, text)
		return err
	}
	return keys{
		"token": r.secret(&c.token), "username": r.text(&c.username), "password": r.secret(&c.password),
		"headers": func(headers setting) *policies.Error { return headers.Pairs(readHeader) },
	}
}

// finishCredentials makes one header of them, and takes any out of the URL. A token is a password to git, and a bearer token to the rest.
func (r *reader) finishCredentials(c *credentials, found given) *policies.Error {
	ways := 0
	for _, isUsed := range []bool{c.token != "", c.password != "", c.header.Get("Authorization") != ""} {
		if isUsed {
			ways++
		}
	}
	if user := r.endpoint.URL.User; user != nil {
		r.endpoint.URL.User = nil
		password, hasPassword := user.Password()
		r.secrets.Add(cmp.Or(password, user.Username())) // a name alone is a token
		c.username = cmp.Or(c.username, user.Username())
		if hasPassword || ways == 0 {
			c.password = password
			ways++
		}
	}
	isGit := r.Kind == workspace.GitSource
	switch {
	case ways > 1:
		return found["url"].Errorf("give only one of a token, a password and an Authorization header")
	case !httpguts.ValidHeaderFieldValue(c.token):
		return found["token"].Errorf("a token cannot hold a line end or a control character")
	case c.password != "" && c.username == "" && found.has("password"):
		return found["password"].Errorf("a password needs a username")
	case ways == 0 && c.username != "":
		return found["username"].Errorf("a username needs a password")
	case c.token != "" && !isGit:
		c.header.Set("Authorization", "Bearer "+strings.TrimPrefix(c.token, "Bearer "))
	case ways == 1 && c.header.Get("Authorization") == "":
		basic := base64.StdEncoding.EncodeToString([]byte(cmp.Or(c.username, "x-access-token") + ":" + c.token + c.password))
		r.secrets.Add(basic)
		c.header.Set("Authorization", "Basic "+basic)
	}
	return nil
}

func (r *reader) webServer() server {
	r.resource = &web.Resource{}
	r.endpoint = &r.resource.Endpoint
	var c credentials
	return server{r.credentialKeys(&c), []string{"https", "http"}, func(found given) *policies.Error {
		err := r.finishCredentials(&c, found)
		r.resource.Header = c.header
		r.resource.Secrets = r.secrets
		return err
	}}
}

func (r *reader) selectionKeys(selection *directory.Selection, checkFilter func(string) error) keys {
	r.selection = selection
	selection.PageSize = defaultPageSize
	readAttribute := r.parsed(func(name string) error {
		selection.Attributes = append(selection.Attributes, name)
		return ldap.CheckAttribute(name)
	})
	return keys{
		"attributes": func(names setting) *policies.Error {
			selection.Attributes = []string{}
			return names.Items(readAttribute)
		},
		"userFilter": r.text(&selection.UserFilter, checkFilter), "groupFilter": r.text(&selection.GroupFilter, checkFilter),
		"userKey": r.text(&selection.UserKey, ldap.CheckAttribute), "groupKey": r.text(&selection.GroupKey, ldap.CheckAttribute),
		"groups": r.boolean(func(wanted bool) { selection.WithoutGroups = !wanted }),
		"pageSize": r.parsed(func(text string) (err error) {
			const largest = 100_000
			selection.PageSize, err = strconv.Atoi(text)
			if err != nil || selection.PageSize < 1 || selection.PageSize > largest {
				return fmt.Errorf("expected a whole number from 1 to %d", largest)
			}
			return nil
		}),
	}
}

// refuseAny is for the keys that would have no effect.
func refuseAny(found given, why string, names ...string) *policies.Error {
	for _, name := range names {
		if found.has(name) {
			return found[name].Errorf("%s %s", name, why)
		}
	}
	return nil
}

const notWithTransform = "has no effect where there is a transform"

func (r *reader) scimServer() server {
	r.service = &scim.Service{}
	r.endpoint = &r.service.Endpoint
	var c credentials
	known := r.credentialKeys(&c)
	anything := func(string) error { return nil }
	maps.Copy(known, r.selectionKeys(&r.service.Selection, anything))
	return server{known, []string{"https", "http"}, func(found given) *policies.Error {
		err := r.finishCredentials(&c, found)
		r.service.Header = c.header
		r.service.Secrets = r.secrets
		if last := path.Base(r.service.URL.Path); last == "Users" || last == "Groups" {
			return found["url"].Errorf("this must be the service's base URL, without /%s", last)
		}
		if err == nil && r.Transform != nil {
			return refuseAny(found, notWithTransform, "userKey", "groupKey", "attributes")
		}
		return err
	}}
}

func (r *reader) ldapServer() server {
	d := &ldap.Directory{}
	r.directory = d
	r.endpoint = &d.Endpoint
	known := r.selectionKeys(&d.Selection, ldap.CheckFilter)
	maps.Copy(known, keys{
		"bindDN": r.text(&d.BindDN), "password": r.secret(&d.Password), "base": r.text(&d.Base, ldap.CheckDN),
		"startTLS": r.boolean(func(starts bool) { d.StartTLS = starts }), "filter": r.text(&d.Filter, ldap.CheckFilter),
	})
	return server{known, []string{"ldaps", "ldap"}, func(found given) *policies.Error {
		switch {
		case d.URL.User != nil || strings.Trim(d.URL.Path, "/") != "" || d.URL.RawQuery != "":
			return found["url"].Errorf("the URL names only the server: use base, bindDN and password for the rest")
		case d.Base == "":
			return found["url"].Errorf("it needs a base, such as dc=example,dc=com")
		case (d.BindDN == "") != (d.Password == ""):
			// A directory takes a name with no password for no name at all, and then shows less.
			return refuseAny(found, "needs the other of bindDN and password", "bindDN", "password")
		case d.StartTLS && d.URL.Scheme == "ldaps":
			return refuseAny(found, "is for ldap://, since ldaps:// has TLS from the start", "startTLS")
		case d.CAFile != "" && !d.StartTLS && d.URL.Scheme == "ldap":
			return refuseAny(found, "has no effect without TLS: use ldaps://, or startTLS: true", "caFile")
		case r.Transform != nil:
			return refuseAny(found, notWithTransform+": to choose its entries, use filter", "userFilter", "groupFilter", "userKey", "groupKey", "groups")
		}
		return refuseAny(found, "is for the input of a transform: without one, use userFilter and groupFilter", "filter")
	}}
}

func (r *reader) gitServer(limits *policies.Limits) server {
	g := &git.Repository{Path: ".", Folder: folder.Options{MaxBytes: limits.ChangeBytes, System: r.System}}
	r.repository = g
	r.endpoint = &g.Endpoint
	var c credentials
	known := r.credentialKeys(&c)
	overHTTP := slices.Sorted(maps.Keys(known))
	maps.Copy(known, keys{
		"branch": r.text(&g.Branch), "tag": r.text(&g.Tag),
		"path": r.parsed(func(text string) error {
			g.Path = path.Clean(strings.TrimLeft(text, "/"))
			if !fs.ValidPath(g.Path) {
				return errors.New("the path must be that of a folder within the repository")
			}
			return nil
		}),
		"keyFile": r.file(&g.SSH.KeyFile), "passphrase": r.secret(&g.SSH.Passphrase), "knownHostsFile": r.file(&g.SSH.KnownHostsFile),
	})
	return server{known, []string{"https", "ssh", "file", "http"}, func(found given) *policies.Error {
		g.Branch = strings.TrimPrefix(g.Branch, "refs/heads/")
		g.Tag = strings.TrimPrefix(g.Tag, "refs/tags/")
		notSSH := refuseAny(found, "is only for an ssh:// URL", "keyFile", "passphrase", "knownHostsFile")
		notHTTP := refuseAny(found, "is only for an https:// URL", append(overHTTP, "caFile")...)
		switch {
		case g.Branch != "" && g.Tag != "":
			return found["tag"].Errorf("give a branch or a tag, not both")
		case g.URL.RawQuery != "" || g.URL.Fragment != "":
			return found["url"].Errorf("a repository's URL has no ? or #: name a branch, a tag and a path by themselves")
		case g.URL.Scheme == "file":
			return cmp.Or(notSSH, notHTTP)
		case g.URL.Scheme == "ssh":
			return cmp.Or(notHTTP, checkSSH(g, found))
		case g.URL.Scheme == "http" && !isLoopback(g.URL.Hostname()):
			return found["url"].Errorf("anyone on the way could change policy that comes over plain http: use https, with caFile for a private CA")
		}
		g.URL.Path = strings.TrimRight(g.URL.Path, "/")
		g.Header = c.header
		return cmp.Or(notSSH, r.finishCredentials(&c, found))
	}}
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

func checkSSH(g *git.Repository, found given) *policies.Error {
	if _, hasPassword := g.URL.User.Password(); hasPassword || g.SSH.KeyFile == "" {
		return found["url"].Errorf("over SSH a source signs in with a key alone: name its file in keyFile")
	}
	if _, err := g.SSH.Signer(); err != nil {
		return found["keyFile"].Errorf("%v", err)
	}
	if _, err := g.SSH.KnownHosts(); err != nil {
		return cmp.Or(found["knownHostsFile"], found["url"]).Errorf("%v", err)
	}
	return nil
}
