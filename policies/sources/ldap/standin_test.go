package ldap_test

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"

	ber "github.com/go-asn1-ber/asn1-ber"
	goldap "github.com/go-ldap/ldap/v3"
)

// standIn answers searches as Active Directory is documented to: at most 1,000
// entries unless they are paged, and at most 1,500 values of an attribute at once.
type standIn struct {
	users, groups []*goldap.Entry
	// These make it misbehave.
	hangsUpAt     int // this entry of the users
	forgetsRanges bool
}

func (s *standIn) listen(t *testing.T) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for connection, err := listener.Accept(); err == nil; connection, err = listener.Accept() {
			go s.serve(connection)
		}
	}()
	return listener.Addr().String()
}

func text(value string) *ber.Packet {
	return ber.NewString(ber.ClassUniversal, ber.TypePrimitive, ber.TagOctetString, value, "")
}

func holding(class ber.Class, tag ber.Tag, children ...*ber.Packet) *ber.Packet {
	packet := ber.Encode(class, ber.TypeConstructed, tag, nil, "")
	for _, child := range children {
		packet.AppendChild(child)
	}
	return packet
}

func sequence(children ...*ber.Packet) *ber.Packet {
	return holding(ber.ClassUniversal, ber.TagSequence, children...)
}

func result(tag ber.Tag, code int) *ber.Packet {
	return holding(ber.ClassApplication, tag, ber.NewInteger(ber.ClassUniversal, ber.TypePrimitive, ber.TagEnumerated, code, ""), text(""), text(""))
}

func (s *standIn) serve(connection net.Conn) {
	defer connection.Close()
	for request, err := ber.ReadPacket(connection); err == nil; request, err = ber.ReadPacket(connection) {
		send := func(parts ...*ber.Packet) {
			_, _ = connection.Write(sequence(append([]*ber.Packet{request.Children[0]}, parts...)...).Bytes())
		}
		if request.Children[1].Tag == goldap.ApplicationBindRequest {
			send(result(goldap.ApplicationBindResponse, 0))
		} else if !s.search(request, send) {
			return
		}
	}
}

func (s *standIn) search(request *ber.Packet, send func(...*ber.Packet)) (goesOn bool) {
	search := request.Children[1].Children
	filter, _ := goldap.DecompileFilter(search[6])
	var asked []string
	for _, name := range search[7].Children {
		asked = append(asked, name.Value.(string))
	}
	found := slices.Concat(s.users, s.groups)
	switch {
	case search[1].Value == int64(goldap.ScopeBaseObject):
		found = slices.DeleteFunc(found, func(e *goldap.Entry) bool { return e.DN != search[0].Value || s.forgetsRanges })
	case strings.Contains(filter, "=user)"):
		found = s.users
	case strings.Contains(filter, "=group)"):
		found = s.groups
	}
	from, to, code := 0, min(1000, len(found)), 0
	var controls []*ber.Packet
	if len(request.Children) > 2 {
		control, _ := goldap.DecodeControl(request.Children[2].Children[0])
		paging := control.(*goldap.ControlPaging)
		from, _ = strconv.Atoi(string(paging.Cookie))
		to = min(from+min(1000, int(paging.PagingSize)), len(found))
		paging.Cookie = map[bool][]byte{true: []byte(strconv.Itoa(to))}[to < len(found)]
		controls = []*ber.Packet{holding(ber.ClassContext, 0, paging.Encode())}
	} else if to < len(found) {
		code = goldap.LDAPResultSizeLimitExceeded
	}
	for i := from; i < to; i++ {
		if i == s.hangsUpAt && i > 0 {
			return false
		}
		send(holding(ber.ClassApplication, goldap.ApplicationSearchResultEntry, text(found[i].DN), attributesOf(found[i], asked)))
	}
	send(holding(ber.ClassApplication, goldap.ApplicationSearchResultReference, text("ldap://DomainDnsZones.acme.test/DC=DomainDnsZones,DC=acme,DC=test")))
	send(append([]*ber.Packet{result(goldap.ApplicationSearchResultDone, code)}, controls...)...)
	return true
}

func attributesOf(entry *goldap.Entry, asked []string) *ber.Packet {
	var all []*ber.Packet
	for _, attribute := range entry.Attributes {
		i := slices.IndexFunc(asked, func(name string) bool {
			return name == "*" || name == attribute.Name || strings.HasPrefix(name, attribute.Name+";range=")
		})
		if i < 0 {
			continue
		}
		name, values := attribute.Name, attribute.Values
		if _, span, isRanged := strings.Cut(asked[i], ";range="); isRanged || len(values) > 1500 {
			from, _ := strconv.Atoi(strings.TrimSuffix(span, "-*"))
			to := min(from+1500, len(values))
			all = append(all, sequence(text(name), holding(ber.ClassUniversal, ber.TagSet)))
			name += fmt.Sprintf(";range=%d-%s", from, cmp.Or(map[bool]string{true: "*"}[to == len(values)], strconv.Itoa(to-1)))
			values = values[from:to]
		}
		set := holding(ber.ClassUniversal, ber.TagSet)
		for _, value := range values {
			set.AppendChild(text(value))
		}
		all = append(all, sequence(text(name), set))
	}
	return sequence(all...)
}
