import java.util.Map;
import org.apache.kafka.common.errors.InvalidConfigurationException;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses topics in the ways that providers of managed Kafka do. A word in the topic's name says in which. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String topic = request.topic();
        if (topic.contains("invalid") && request.configs().containsKey("segment.ms"))
            throw new InvalidConfigurationException("segment.ms is not supported");
        if (topic.contains("policy") && request.configs().containsKey("segment.bytes"))
            throw new PolicyViolationException("segment.bytes may not be set");
        if (topic.contains("never") && "compact".equals(request.configs().get("cleanup.policy")))
            throw new InvalidConfigurationException("this tier has no compaction");
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
