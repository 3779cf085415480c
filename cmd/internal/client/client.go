// Package client calls an Overrule server's public API.
package client

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
)

// Client is one server, and a token for it.
type Client struct {
	URL   string // with no path
	Token string
	HTTP  *http.Client
}

// Variables are an operation's variables.
type Variables map[string]any

// Response is a GraphQL answer, which may hold both data and errors.
type Response struct {
	Errors []Error         `json:"errors,omitempty"`
	Data   json.RawMessage `json:"data,omitempty"`
}

// Error is one of a response's top-level errors.
type Error struct {
	Message    string          `json:"message"`
	Path       json.RawMessage `json:"path,omitempty"`
	Locations  json.RawMessage `json:"locations,omitempty"`
	Extensions struct {
		Code string `json:"code,omitempty"`
	} `json:"extensions,omitzero"`
}

func (e Error) Error() string {
	if e.Extensions.Code == "UNAUTHENTICATED" {
		return e.Message + " (--token, or OVERRULE_TOKEN)"
	}
	return e.Message
}

// Err joins the response's errors. It is nil if there are none.
func (r *Response) Err() error {
	var errs []error
	for i, err := range r.Errors {
		// Several fields may be refused for one reason.
		if i == 0 || err.Message != r.Errors[i-1].Message {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

func (c *Client) send(ctx context.Context, method, path, accept string, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", accept)
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := c.HTTP.Do(request)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("cannot reach the server at %s (--server, or OVERRULE_SERVER): %w", c.URL, failure.Err)
	}
	return response, err
}

func (c *Client) post(ctx context.Context, accept, query, operationName string, variables Variables) (*http.Response, error) {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(Variables{"query": query, "operationName": operationName, "variables": variables}); err != nil {
		return nil, err
	}
	return c.send(ctx, http.MethodPost, "/graphql", accept, &body)
}

func (c *Client) read(answer *http.Response) (*Response, error) {
	text, err := io.ReadAll(answer.Body)
	if err != nil {
		return nil, fmt.Errorf("reading the answer of %s: %w", c.URL, err)
	}
	response := &Response{}
	if json.Unmarshal(text, response) != nil || (response.Data == nil && response.Errors == nil) {
		return nil, c.unexpected(answer, text)
	}
	return response, nil
}

func (c *Client) unexpected(answer *http.Response, text []byte) error {
	return fmt.Errorf("%s answered %s, and not as Overrule does: %.200s", c.URL, answer.Status, strings.TrimSpace(string(text)))
}

// Do runs an operation. The error is only for getting no GraphQL answer at all.
func (c *Client) Do(ctx context.Context, query, operationName string, variables Variables) (*Response, error) {
	answer, err := c.post(ctx, "application/json", query, operationName, variables)
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	return c.read(answer)
}

// Subscribe calls each with a subscription's events, until it returns an error, they end, or ctx does.
func (c *Client) Subscribe(ctx context.Context, query, operationName string, variables Variables, each func(*Response) error) error {
	answer, err := c.post(ctx, "text/event-stream", query, operationName, variables)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		refusal, err := c.read(answer)
		if err != nil {
			return err
		}
		return each(refusal)
	}
	lines := bufio.NewReader(answer.Body)
	for {
		line, err := lines.ReadString('\n')
		if ctx.Err() != nil || line == "event: complete\n" {
			return nil // being interrupted is how a subscription is meant to end
		}
		if err != nil {
			return fmt.Errorf("the connection to %s was lost: %w", c.URL, err)
		}
		if data, isData := strings.CutPrefix(line, "data: "); isData {
			event := &Response{}
			if err := json.Unmarshal([]byte(data), event); err != nil {
				return c.unexpected(answer, []byte(data))
			}
			if err := each(event); err != nil {
				return err
			}
		}
	}
}

// Download returns what is at a path of the server, for the caller to close.
func (c *Client) Download(ctx context.Context, path string) (io.ReadCloser, error) {
	answer, err := c.send(ctx, http.MethodGet, path, "*/*", nil)
	if err != nil {
		return nil, err
	}
	if answer.StatusCode == http.StatusOK {
		return answer.Body, nil
	}
	defer answer.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(answer.Body, 1<<16)) // the status alone will do
	var refusal struct{ Code, Message string }
	if json.Unmarshal(text, &refusal) != nil || refusal.Message == "" {
		return nil, c.unexpected(answer, text)
	}
	failure := Error{Message: refusal.Message}
	failure.Extensions.Code = refusal.Code
	return nil, failure
}

// Answer is a value, and the JSON that it was read from.
type Answer[T any] struct {
	Value T
	JSON  json.RawMessage
}

// UnmarshalJSON keeps both.
func (a *Answer[T]) UnmarshalJSON(text []byte) error {
	a.JSON = bytes.Clone(text)
	return json.Unmarshal(text, &a.Value)
}

// MarshalJSON gives back what was read.
func (a Answer[T]) MarshalJSON() ([]byte, error) { return a.JSON, nil }

// Data runs an operation, and returns its data if it had no errors.
func Data[T any](ctx context.Context, c *Client, query string, variables Variables) (data T, err error) {
	response, err := c.Do(ctx, query, "", variables)
	if err != nil {
		return data, err
	}
	if err := response.Err(); err != nil {
		return data, err
	}
	err = json.Unmarshal(response.Data, &data)
	return data, err
}

// Field runs an operation that selects one root field, and returns that.
func Field[T any](ctx context.Context, c *Client, query string, variables Variables) (answer Answer[T], err error) {
	fields, err := Data[map[string]Answer[T]](ctx, c, query, variables)
	for _, field := range fields {
		answer = field
	}
	return answer, err
}

// Page is one page of a connection.
type Page[T any] struct {
	Nodes    []Answer[T]
	PageInfo struct {
		HasNextPage bool
		EndCursor   string
	}
}

// List returns up to limit nodes, or all if that is 0, of a query whose one root
// field is a connection. The query takes $after, and selects nodes and pageInfo.
func List[T any](ctx context.Context, c *Client, query string, variables Variables, limit int) ([]Answer[T], error) {
	nodes := []Answer[T]{}
	paged := Variables{}
	maps.Copy(paged, variables)
	for {
		page, err := Field[Page[T]](ctx, c, query, paged)
		nodes = append(nodes, page.Value.Nodes...)
		if limit > 0 && len(nodes) >= limit {
			return nodes[:limit], err
		}
		paged["after"] = page.Value.PageInfo.EndCursor
		if err != nil || !page.Value.PageInfo.HasNextPage {
			return nodes, err
		}
	}
}
