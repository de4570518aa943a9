package broker

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// streams are those in which nats-server keeps MQTT's sessions and messages. It would put them on the disk, where each
// CONNECT writes, and where one failed write sticks until a restart. It takes them as they are if they exist.
var streams = []server.StreamConfig{
	{Name: "$MQTT_sess", Subjects: []string{"$MQTT.sess.>"}, MaxMsgsPer: 1},
	{Name: "$MQTT_msgs", Subjects: []string{"$MQTT.msgs.>"}, Retention: server.InterestPolicy},
	{Name: "$MQTT_rmsgs", Subjects: []string{"$MQTT.rmsgs.>"}, MaxMsgsPer: 1},
	{Name: "$MQTT_out", Subjects: []string{"$MQTT.out.>"}, Retention: server.InterestPolicy},
	{Name: "$MQTT_qos2in", Subjects: []string{"$MQTT.qos2.in.>"}, MaxMsgsPer: 1, Discard: server.DiscardNew, DiscardNewPer: true},
}

// keepInMemory makes the streams before any client is let in, so that a full disk cannot stop the broker.
func (b *Broker) keepInMemory() error {
	conn, err := nats.Connect("", nats.InProcessServer(b.server), nats.Token(b.secret), nats.Timeout(time.Minute))
	if err != nil {
		return err
	}
	defer conn.Close()
	for _, stream := range streams {
		stream.Storage, stream.MaxBytes = server.MemoryStorage, maxMemory/int64(len(streams))
		request, err := json.Marshal(stream)
		if err != nil {
			return err
		}
		reply, err := conn.Request("$JS.API.STREAM.CREATE."+stream.Name, request, time.Minute)
		if err != nil {
			return err
		}
		var answer server.JSApiStreamCreateResponse
		if err := errors.Join(json.Unmarshal(reply.Data, &answer), answer.ToError()); err != nil {
			return err
		}
	}
	return nil
}
