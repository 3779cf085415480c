package ldap

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"

	"overrule/policies"
	"overrule/policies/sources/remote"
)

// connection is one attempt's. The caller must close it.
type connection struct {
	Directory
	ldap      *goldap.Conn
	socket    net.Conn
	budget    *remote.Budget
	afterPage func()
	referrals []string
}

// boundedSocket is a connection whose reads are counted.
type boundedSocket struct {
	net.Conn
	reader io.Reader
}

func (s boundedSocket) Read(into []byte) (int, error) { return s.reader.Read(into) }

func (d Directory) connect(ctx context.Context, afterPage func()) (*connection, error) {
	config, err := d.TLS()
	if err != nil {
		return nil, err
	}
	config.ServerName = d.URL.Hostname()
	isTLS := d.URL.Scheme == "ldaps"
	port := cmp.Or(d.URL.Port(), map[string]string{"ldap": goldap.DefaultLdapPort, "ldaps": goldap.DefaultLdapsPort}[d.URL.Scheme])
	inTime, cancel := d.InTime(ctx)
	defer cancel()
	dial := (&net.Dialer{}).DialContext
	if isTLS {
		dial = (&tls.Dialer{Config: config}).DialContext
	}
	socket, err := dial(inTime, "tcp", net.JoinHostPort(d.URL.Hostname(), port))
	if err != nil {
		return nil, remote.Explain(inTime, err)
	}
	c := &connection{Directory: d, socket: socket, budget: d.NewBudget(), afterPage: afterPage}
	c.ldap = goldap.NewConn(boundedSocket{socket, c.budget.Reader(socket)}, isTLS)
	c.ldap.Start()
	if d.StartTLS {
		err = c.do(ctx, "starting TLS", func() error { return c.ldap.StartTLS(config) })
	}
	if err == nil && d.BindDN != "" {
		err = c.do(ctx, "signing in as "+policies.Quote(d.BindDN), func() error { return c.ldap.Bind(d.BindDN, d.Password) })
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *connection) close() {
	_ = c.socket.Close() // first, so that the next waits for nothing
	_ = c.ldap.Close()
}

// do runs one operation. The library takes no context, so the time-out closes the socket under it.
func (c *connection) do(ctx context.Context, doing string, operation func() error) error {
	ctx, cancel := c.InTime(ctx)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = c.socket.Close() })()
	err := operation()
	if err == nil {
		return nil
	}
	if failed, isOfLDAP := errors.AsType[*goldap.Error](err); isOfLDAP && failed.ResultCode < goldap.ErrorNetwork {
		err = refusal{failed}
	}
	return fmt.Errorf("%s: %w", doing, remote.Explain(ctx, cmp.Or(c.budget.Spend(0), err)))
}

// refusal is a result code, in words.
type refusal struct{ cause *goldap.Error }

var advice = map[uint16]string{
	goldap.LDAPResultSizeLimitExceeded: "; the directory gave only a part: raise its size limit for this account, which in OpenLDAP is size.prtotal",
	goldap.LDAPResultNoSuchObject:      "; check the base, and that this account may read it",
	goldap.LDAPResultReferral:          "; referrals are not followed, so name the server that holds the base",
}

func (r refusal) Unwrap() error { return r.cause }

func (r refusal) Error() string {
	code := r.cause.ResultCode
	text := fmt.Sprintf("%s (LDAP result %d)", strings.ToLower(goldap.LDAPResultCodeMap[code]), code)
	if r.cause.Err != nil && r.cause.Err.Error() != "" {
		text += ": " + strings.TrimRight(r.cause.Err.Error(), "\x00\n ")
	}
	return text + advice[code]
}

// search visits each entry under the base that fits a filter.
func (c *connection) search(ctx context.Context, filter string, attributes []string, visit func(entry)) error {
	request := &goldap.SearchRequest{BaseDN: c.Base, Scope: goldap.ScopeWholeSubtree, Filter: filter, Attributes: attributes}
	var cookie []byte
	for {
		request.Controls = nil
		if c.PageSize > 0 {
			request.Controls = []goldap.Control{&goldap.ControlPaging{PagingSize: uint32(c.PageSize), Cookie: cookie}}
		}
		page, err := c.ask(ctx, request)
		// OpenLDAP refuses a page that is larger than it likes, where others give a smaller one.
		if cookie == nil && c.PageSize > 0 && goldap.IsErrorWithCode(err, goldap.LDAPResultAdminLimitExceeded) {
			c.PageSize /= 2
			continue
		}
		if err != nil {
			return err
		}
		c.referrals = append(c.referrals, page.Referrals...)
		for _, found := range page.Entries {
			whole, err := c.complete(ctx, found)
			if err != nil {
				return err
			}
			visit(whole)
		}
		paging, isPaged := goldap.FindControl(page.Controls, goldap.ControlTypePaging).(*goldap.ControlPaging)
		if !isPaged && cookie != nil {
			return errors.New("the directory stopped paging before it had said that the list was whole")
		}
		if !isPaged || len(paging.Cookie) == 0 {
			return nil
		}
		cookie = paging.Cookie
		c.afterPage()
	}
}

func (c *connection) ask(ctx context.Context, request *goldap.SearchRequest) (result *goldap.SearchResult, err error) {
	err = c.do(ctx, "searching "+policies.Quote(request.BaseDN), func() (err error) {
		result, err = c.ldap.Search(request)
		return err
	})
	return result, err
}

// complete asks for the rest of each attribute that came in part. Active Directory
// gives a large group's members as member;range=0-1499, and the last of them as member;range=1500-*.
func (c *connection) complete(ctx context.Context, found *goldap.Entry) (entry, error) {
	whole := entry{dn: found.DN}
	for _, attribute := range found.Attributes {
		name, span := cutRange(attribute.Name)
		values := attribute.Values
		for span != "" && !strings.HasSuffix(span, "-*") {
			more, err := c.nextRange(ctx, found.DN, name, span)
			if err != nil {
				return whole, err
			}
			_, span = cutRange(more.Name)
			values = append(values, more.Values...)
		}
		// A ranged attribute may come beside an empty one of the plain name.
		if len(values) > 0 {
			whole.attributes = append(whole.attributes, &goldap.EntryAttribute{Name: name, Values: values})
		}
	}
	return whole, nil
}

func cutRange(description string) (name, span string) {
	const option = ";range="
	if !strings.Contains(description, ";") {
		return description, ""
	}
	if at := strings.Index(strings.ToLower(description), option); at >= 0 {
		return description[:at], description[at+len(option):]
	}
	return description, ""
}

func (c *connection) nextRange(ctx context.Context, dn, name, earlier string) (*goldap.EntryAttribute, error) {
	_, end, _ := strings.Cut(earlier, "-")
	last, _ := strconv.Atoi(end) // nothing will follow on from anything but a number
	from := strconv.Itoa(last+1) + "-"
	result, err := c.ask(ctx, &goldap.SearchRequest{BaseDN: dn, Filter: anyEntry, Attributes: []string{name + ";range=" + from + "*"}})
	if err != nil {
		return nil, err
	}
	for _, found := range result.Entries {
		for _, attribute := range found.Attributes {
			if given, span := cutRange(attribute.Name); strings.EqualFold(given, name) && strings.HasPrefix(span, from) {
				return attribute, nil
			}
		}
	}
	return nil, fmt.Errorf("the directory gave only a part of the attribute %s of %s", policies.Quote(name), policies.Quote(dn))
}
