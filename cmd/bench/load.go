package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

// exchange is a request as it goes on the wire, and how its answer must begin.
// Requests are written beforehand, since the load shares the machine with the server.
type exchange struct {
	request, answer []byte
	status          int
}

func (s *server) post(path, body, answer string) exchange {
	request := fmt.Sprintf("POST %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
		path, s.address, s.token, len(body), body)
	return exchange{[]byte(request), []byte(answer), http.StatusOK}
}

type connection struct {
	net.Conn
	reader *bufio.Reader
	body   bytes.Buffer
}

func (s *server) connect(ctx context.Context) (*connection, error) {
	socket, err := (&net.Dialer{}).DialContext(ctx, "tcp", s.address)
	if err != nil {
		return nil, err
	}
	return &connection{Conn: socket, reader: bufio.NewReader(socket)}, nil
}

func (c *connection) roundTrip(e exchange) error {
	if _, err := c.Write(e.request); err != nil {
		return err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	c.body.Reset()
	if _, err := c.body.ReadFrom(response.Body); err != nil {
		return err
	}
	if response.StatusCode != e.status || !bytes.HasPrefix(c.body.Bytes(), e.answer) {
		_, body, _ := bytes.Cut(e.request, []byte("\r\n\r\n"))
		return fmt.Errorf("a wrong answer to %.300s\n got: %s %.500s\nwant: %d %.500s", body, response.Status, c.body.Bytes(), e.status, e.answer)
	}
	return nil
}

// drive keeps some connections busy for a while, checks every answer, and returns the sorted latencies.
func (s *server) drive(ctx context.Context, exchanges []exchange, connections int, duration time.Duration) ([]time.Duration, error) {
	latencies := make([][]time.Duration, connections)
	errs := make([]error, connections)
	end := time.Now().Add(duration)
	var group sync.WaitGroup
	for i := range connections {
		group.Go(func() {
			c, err := s.connect(ctx)
			errs[i] = err
			if err != nil {
				return
			}
			defer c.Close()
			errs[i] = c.SetDeadline(end.Add(time.Minute))
			first := i * len(exchanges) / connections
			began := time.Now()
			for next := first; errs[i] == nil && ctx.Err() == nil; next++ {
				errs[i] = c.roundTrip(exchanges[next%len(exchanges)])
				now := time.Now()
				latencies[i] = append(latencies[i], now.Sub(began))
				began = now
				if now.After(end) {
					return
				}
			}
		})
	}
	group.Wait()
	all := slices.Concat(latencies...)
	slices.Sort(all)
	return all, cmp.Or(ctx.Err(), cmp.Or(errs...))
}
