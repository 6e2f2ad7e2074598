// Send an edge list as JSON records, with only kafka-clients and the slf4j-api that it needs.
//
//     java -cp 'KAFKA/libs/*' producers/PlainProducer.java EDGES TOPIC HOST:PORT
//
// The topic must exist, unless the broker creates topics on first use.

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

public class PlainProducer {
    /** An id as a JSON string. The consumer takes "7" and 7 for one node. */
    static String quoted(String id) {
        var text = new StringBuilder("\"");
        for (char each : id.toCharArray()) {
            if (each < ' ' || each == '"' || each == '\\') {
                text.append(String.format("\\u%04x", (int) each));
            } else {
                text.append(each);
            }
        }
        return text.append('"').toString();
    }

    static Map<String, List<String>> readNeighbours(Path path) throws Exception {
        var neighbours = new HashMap<String, List<String>>();
        for (String line : Files.readAllLines(path)) {
            if (!line.isBlank() && !line.startsWith("#")) {
                String[] ends = line.strip().split("\\s+");
                String source = quoted(ends[0]), target = quoted(ends[1]);
                neighbours.computeIfAbsent(source, node -> new ArrayList<>()).add(target);
                neighbours.computeIfAbsent(target, node -> new ArrayList<>()).add(source);
            }
        }
        return neighbours;
    }

    public static void main(String[] args) throws Exception {
        if (args.length != 3) {
            System.err.println("usage: PlainProducer EDGES TOPIC HOST:PORT");
            System.exit(2);
        }
        var records = new ArrayList<>(readNeighbours(Path.of(args[0])).entrySet());
        Collections.shuffle(records); // the online update relies on a random order
        var failure = new AtomicReference<Exception>();
        Map<String, Object> settings = Map.of("bootstrap.servers", args[2]);
        var text = new StringSerializer();
        try (var producer = new KafkaProducer<>(settings, text, text)) {
            for (var each : records) {
                String value = "[" + each.getKey() + ",[" + String.join(",", each.getValue()) + "]]";
                // No key: that would tie each node to one partition.
                producer.send(
                    new ProducerRecord<>(args[1], value),
                    (sent, error) -> failure.compareAndSet(null, error));
                if (failure.get() != null) {
                    break;
                }
            }
        }
        if (failure.get() != null) {
            throw failure.get(); // closing waits for every send, but does not tell of failures
        }
    }
}
