package git

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"

	"github.com/go-git/go-git/v5/plumbing/format/pktline"
	"github.com/go-git/go-git/v5/plumbing/protocol/packp"
	gitssh "github.com/go-git/go-git/v5/plumbing/transport/ssh"
	"github.com/skeema/knownhosts"
	"golang.org/x/crypto/ssh"

	"overrule/policies"
)

// SSH is how to sign in to a server, and how to know it.
type SSH struct {
	KeyFile, Passphrase string
	KnownHostsFile      string // "" for OpenSSH's usual files
}

// Signer reads the key.
func (s SSH) Signer() (ssh.Signer, error) {
	key, err := os.ReadFile(s.KeyFile)
	if err != nil {
		return nil, err
	}
	signer, err := ssh.ParsePrivateKey(key)
	_, isEncrypted := errors.AsType[*ssh.PassphraseMissingError](err)
	switch {
	case isEncrypted && s.Passphrase == "":
		return nil, fmt.Errorf("%s is encrypted: give its passphrase", s.KeyFile)
	case isEncrypted:
		signer, err = ssh.ParsePrivateKeyWithPassphrase(key, []byte(s.Passphrase))
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be read as a private key: %w", s.KeyFile, err)
	}
	return signer, nil
}

// KnownHosts reads the servers' keys.
func (s SSH) KnownHosts() (*knownhosts.HostKeyDB, error) {
	if s.KnownHostsFile != "" {
		return knownhosts.NewDB(s.KnownHostsFile)
	}
	known, err := gitssh.NewKnownHostsDb()
	if err != nil {
		return nil, errors.New("there is no usable known_hosts file in the usual places: name one in knownHostsFile")
	}
	return known, nil
}

// sshConversation stands in for go-git's own, which cannot be stopped while a server that has accepted the connection says nothing.
type sshConversation struct {
	session    *ssh.Session
	in         io.WriteCloser
	out        io.Reader
	complaints func() string // what the server wrote to standard error
}

func (r Repository) dialSSH(ctx context.Context) (_ conversation, hangUp func(), err error) {
	address := net.JoinHostPort(r.URL.Hostname(), cmp.Or(r.URL.Port(), "22"))
	config, err := r.sshConfig(address)
	if err != nil {
		return nil, nil, err
	}
	socket, err := (&net.Dialer{}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, nil, err
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() }) // ctx ends with each fetch
	connection, channels, requests, err := ssh.NewClientConn(socket, address, config)
	if err != nil {
		return nil, nil, err
	}
	c := &sshConversation{}
	c.session, err = ssh.NewClient(connection, channels, requests).NewSession()
	if err == nil {
		err = c.start(r.URL.Path)
	}
	if err != nil {
		return nil, nil, err
	}
	c.out = r.NewBudget().Reader(c.out)
	// A server takes a client that leaves without a word for one that has failed.
	return c, func() { _, _ = c.in.Write(pktline.FlushPkt) }, nil
}

func (r Repository) sshConfig(address string) (*ssh.ClientConfig, error) {
	signer, err := r.SSH.Signer()
	if err != nil {
		return nil, err
	}
	known, err := r.SSH.KnownHosts()
	if err != nil {
		return nil, err
	}
	check := func(host string, peer net.Addr, key ssh.PublicKey) error {
		err := known.HostKeyCallback()(host, peer, key)
		switch {
		case knownhosts.IsHostUnknown(err):
			return fmt.Errorf("%s is not among the known hosts (knownHostsFile); it shows the key %s", knownhosts.Normalize(host), ssh.FingerprintSHA256(key))
		case knownhosts.IsHostKeyChanged(err):
			return fmt.Errorf("%s shows the key %s, which is not the one that is known for it (knownHostsFile)", knownhosts.Normalize(host), ssh.FingerprintSHA256(key))
		}
		return err
	}
	return &ssh.ClientConfig{
		User: cmp.Or(r.URL.User.Username(), "git"), Auth: []ssh.AuthMethod{ssh.PublicKeys(signer)},
		HostKeyCallback: check, HostKeyAlgorithms: known.HostKeyAlgorithms(address),
	}, nil
}

func (c *sshConversation) start(path string) (err error) {
	// These fail only on a session that has been started.
	c.in, _ = c.session.StdinPipe()
	c.out, _ = c.session.StdoutPipe()
	stderr, _ := c.session.StderrPipe()
	c.complaints = policies.Meanwhile(func() string {
		const enough = 1 << 10
		text, _ := io.ReadAll(io.LimitReader(stderr, enough))
		return strings.Join(strings.Fields(string(text)), " ")
	})
	if strings.HasPrefix(path, "/~") { // as git has it, that is within a home folder
		path = path[1:]
	}
	return c.session.Start("git-upload-pack '" + strings.ReplaceAll(path, "'", `'\''`) + "'")
}

func (c *sshConversation) AdvertisedReferencesContext(context.Context) (*packp.AdvRefs, error) {
	offered := packp.NewAdvRefs()
	err := offered.Decode(c.out)
	if errors.Is(err, packp.ErrEmptyInput) && c.complaints() != "" {
		return nil, fmt.Errorf("the server says: %s", c.complaints())
	}
	return offered, err
}

func (c *sshConversation) UploadPack(_ context.Context, request *packp.UploadPackRequest) (*packp.UploadPackResponse, error) {
	var message bytes.Buffer
	if err := errors.Join(request.UploadRequest.Encode(&message), pktline.NewEncoder(&message).EncodeString("done\n")); err != nil {
		return nil, err
	}
	if _, err := message.WriteTo(c.in); err != nil {
		return nil, err
	}
	response := packp.NewUploadPackResponse(request)
	_ = c.in.Close() // the server may have finished already
	return response, response.Decode(io.NopCloser(c.out))
}
