// Package web fetches one JSON or YAML document from a URL.
package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"
	"golang.org/x/text/encoding/htmlindex"

	"overrule/policies/folder"
	"overrule/policies/sources/remote"
)

// Resource is where a document is.
type Resource struct {
	remote.Endpoint
	Header  http.Header
	Secrets remote.Secrets
}

// Document is what was fetched.
type Document struct {
	// Version is its ETag, or else a digest.
	Version string

	text     string
	isYAML   bool
	mayBeCut bool
}

// Fetch returns remote.ErrUnchanged if the document is still at a version, which may be "".
// It does not go by Last-Modified, which cannot tell two changes within a second apart.
func (r Resource) Fetch(ctx context.Context, have string) (*Document, error) {
	client, err := r.NewClient(r.Header)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	header := http.Header{"Accept": {"application/json, application/yaml;q=0.9, */*;q=0.5"}}
	hasETag := have != "" && !strings.HasPrefix(have, remote.DigestPrefix)
	if hasETag {
		header.Set("If-None-Match", have)
	}
	reply, err := client.Get(ctx, r.URL, header)
	switch {
	case err != nil:
		return nil, err
	case reply.Status == http.StatusNotModified && hasETag:
		return nil, remote.ErrUnchanged
	case reply.Status != http.StatusOK && reply.Status != http.StatusNonAuthoritativeInfo && reply.Status != http.StatusNoContent:
		return nil, reply.Unexpected()
	}
	document := &Document{Version: r.versionOf(reply), mayBeCut: reply.MayBeCut}
	if document.Version == have && !hasETag {
		return nil, remote.ErrUnchanged
	}
	mediaType := strings.ToLower(reply.Header.Get("Content-Type"))
	document.text, err = decode(reply.Body, mediaType)
	extension := strings.ToLower(path.Ext(r.URL.Path))
	isNamedYAML := strings.Contains(mediaType, "yaml") || extension == ".yaml" || extension == ".yml"
	looksLikeJSON := strings.Contains(mediaType, "json") || strings.IndexAny(strings.TrimSpace(document.text), "{[") == 0
	document.isYAML = isNamedYAML || !looksLikeJSON
	return document, err
}

// versionOf passes over an ETag that would not be fit to show and to store.
func (r Resource) versionOf(reply *remote.Reply) string {
	const longest = 200
	tag := reply.Header.Get("ETag")
	if tag == "" || len(tag) > longest || !utf8.ValidString(tag) || r.Secrets.Hide(tag) != tag || strings.HasPrefix(tag, remote.DigestPrefix) {
		return remote.Digest(reply.Body)
	}
	return tag
}

// decode believes a declared character set only of what is not Unicode, since servers declare one by default.
func decode(body []byte, mediaType string) (string, error) {
	text, undecodable := folder.Decode(body)
	if undecodable == nil {
		return text, nil
	}
	_, charset, _ := strings.Cut(mediaType, "charset=")
	if encoding, err := htmlindex.Get(strings.Trim(charset, `"; `)); err == nil && !strings.Contains(charset, "utf") {
		return encoding.NewDecoder().String(string(body))
	}
	return "", fmt.Errorf("the reply cannot be read: %w", undecodable)
}

// Value returns the document's, or nil if it is empty.
func (d *Document) Value(nesting int) (ast.Value, error) {
	text := strings.TrimSpace(d.text)
	switch {
	case text == "":
		return nil, nil //nolint:nilnil // undefined is nil
	case text[0] == '<' && !strings.HasPrefix(text, "<<"):
		return nil, errors.New("the reply is HTML or XML, as a sign-in page is, and not JSON or YAML")
	case d.isYAML && d.mayBeCut && !strings.HasSuffix(d.text, "\n"):
		// Unlike JSON, half of a YAML document is often a whole one.
		return nil, errors.New("the reply may have been cut short: it gives no length, and ends in the middle of a line")
	}
	value, err := folder.ParseValue(d.text, d.isYAML, nesting)
	if err != nil && err.Location != nil {
		return nil, fmt.Errorf("line %d of the reply: %s", err.Location.Line, err.Message)
	}
	if err != nil {
		return nil, fmt.Errorf("the reply: %s", err.Message)
	}
	if _, isText := value.(ast.String); isText && d.isYAML {
		return nil, errors.New("the reply is plain text, and not JSON or YAML")
	}
	return value, nil
}
