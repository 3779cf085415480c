package scim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/valyala/fastjson"

	"overrule/policies"
	"overrule/policies/sources/remote"
)

// lister reads all the pages of one kind of resource.
type lister struct {
	Service
	client       *remote.Client
	afterPage    func()
	kind, filter string // kind is Users or Groups
	parser       fastjson.Parser
}

// errShifted says that resources moved between pages while those were read, so that some may have been missed.
var errShifted = errors.New("the list keeps changing while it is read, or the server ignores startIndex")

// list returns what read makes of each resource, by id. A resource is good only during the call.
func list[T any](ctx context.Context, l *lister, read func(id string, resource *fastjson.Value) T) (items map[string]T, err error) {
	const tries = 3
	for range tries {
		items = map[string]T{}
		err = l.eachPage(ctx, func(id string, resource *fastjson.Value) (isNew bool) {
			_, isKnown := items[id]
			items[id] = read(id, resource)
			return !isKnown
		})
		if !errors.Is(err, errShifted) {
			break
		}
	}
	if err != nil {
		return nil, fmt.Errorf("listing /%s: %w", l.kind, err)
	}
	return items, nil
}

// eachPage moves on by what each page holds, since a server may give fewer than it was asked for.
func (l *lister) eachPage(ctx context.Context, take func(id string, resource *fastjson.Value) (isNew bool)) error {
	taken := 0
	earlier := page{total: unknown}
	for {
		// Past the end, servers give nothing, or the first page again, or a refusal.
		isPastTheEnd := earlier.total != unknown && earlier.total <= taken && earlier.cursor == ""
		got, err := l.page(ctx, taken+1, earlier.cursor)
		if isPastTheEnd && saysThereIsNone(err) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("from item %d: %w", taken+1, err)
		}
		if got.total == unknown {
			got.total = earlier.total
		}
		if got.total < earlier.total && !isPastTheEnd {
			return errShifted
		}
		for i, resource := range got.resources {
			id := text(field(resource, "id"))
			if id == "" {
				return fmt.Errorf("item %d has no id", taken+1)
			}
			isNew := take(id, resource)
			if !isNew && isPastTheEnd && i == 0 {
				return nil
			}
			if !isNew {
				return errShifted
			}
			taken++
		}
		mayBeMore := taken != got.total || len(got.resources) == got.total // some servers give the size of the page for the total
		switch {
		case got.cursor != "" && got.cursor != earlier.cursor:
		case (len(got.resources) == 0 || earlier.cursor != "") && taken < got.total:
			return fmt.Errorf("the list ends after %d of its %d items", taken, got.total)
		case len(got.resources) == 0 || earlier.cursor != "" || !mayBeMore:
			return nil
		}
		earlier = got
		l.afterPage()
	}
}

// page is one ListResponse.
type page struct {
	resources []*fastjson.Value
	total     int
	cursor    string // of the next page, from a server that pages as RFC 9865 does
}

const unknown = -1

func (l *lister) page(ctx context.Context, start int, cursor string) (page, error) {
	address := l.URL.JoinPath(l.kind)
	query := address.Query()
	query.Set("count", strconv.Itoa(l.PageSize))
	if cursor == "" {
		query.Set("startIndex", strconv.Itoa(start))
	} else {
		query.Set("cursor", cursor)
	}
	if l.filter != "" {
		query.Set("filter", l.filter)
	}
	address.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20") // not every server reads + as a space
	root, err := l.get(ctx, address)
	if err != nil {
		return page{}, err
	}
	return pageOf(root)
}

// get returns JSON that is good until the next call.
func (l *lister) get(ctx context.Context, address *url.URL) (*fastjson.Value, error) {
	reply, err := l.client.Get(ctx, address, http.Header{"Accept": {"application/scim+json, application/json"}})
	if err != nil {
		return nil, l.withDetail(err)
	}
	if reply.Status != http.StatusOK {
		return nil, reply.Unexpected()
	}
	body := bytes.TrimPrefix(reply.Body, []byte("\ufeff"))
	// The parser alone is lenient.
	if fastjson.ValidateBytes(body) != nil {
		return nil, errors.New("the reply is not JSON, or was cut short")
	}
	root, err := l.parser.ParseBytes(body)
	if err != nil {
		return nil, errors.New("the reply is nested too deep")
	}
	return root, nil
}

func pageOf(root *fastjson.Value) (_ page, err error) {
	got := page{cursor: text(field(root, "nextCursor"))}
	got.total, err = strconv.Atoi(text(field(root, "totalResults")))
	if err != nil || got.total < 0 {
		got.total = unknown
	}
	resources := field(root, "Resources")
	if got.total == unknown && (resources == nil || resources.Type() != fastjson.TypeArray) {
		return page{}, errors.New("the reply is not a SCIM list: it has neither totalResults nor Resources")
	}
	got.resources = resources.GetArray()
	return got, nil
}

// withDetail adds what the server says is wrong with a request, such as a filter. Other refusals may repeat the token.
func (l *lister) withDetail(err error) error {
	refusal, isRefused := errors.AsType[*remote.StatusError](err)
	if !isRefused || refusal.Status != http.StatusBadRequest {
		return err
	}
	if detail := fastjson.GetString(refusal.Body, "detail"); detail != "" {
		return fmt.Errorf("%w: %s", err, policies.Quote(l.Secrets.Hide(detail)))
	}
	return err
}
