package sources

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"path"
	"slices"
	"strconv"
	"strings"

	"overrule/policies"
	"overrule/policies/folder"
	"overrule/policies/sources/directory"
	"overrule/policies/sources/git"
	"overrule/policies/sources/ldap"
	"overrule/policies/sources/scim"
	"overrule/policies/sources/web"
)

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
