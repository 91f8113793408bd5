package triplicate

import kotlinx.serialization.KSerializer
import kotlinx.serialization.Serializable
import kotlinx.serialization.SerializationException
import kotlinx.serialization.descriptors.SerialDescriptor
import kotlinx.serialization.encoding.Decoder
import kotlinx.serialization.encoding.Encoder
import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonElement
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.jsonObject
import triplicate.ffi.parseAttachment

/**
 * A file that is stored apart from the records. This is a small value, for any field, element or argument.
 *
 * It holds the file's key, which is never printed.
 */
@Serializable(with = AttachmentSerializer::class)
public class Attachment internal constructor(
    /** Its `id` in the view `triplicate_attachments`. */
    public val id: String,
    /** The size of its content, in bytes. */
    public val size: Long,
    /** The BLAKE3 hash of its content in hex, as its author gave it. */
    public val hash: String,
    /** The whole value, with whatever a later release has added to it. */
    internal val value: JsonObject,
) {
    internal val json: String get() = value.toString()

    override fun equals(other: Any?): Boolean = other is Attachment && value == other.value

    override fun hashCode(): Int = id.hashCode()

    override fun toString(): String = "Attachment(id=$id, size=$size)"
}

/** The attachment that this spells. Null for any other value, and for a malformed one. */
public val JsonElement.attachmentOrNull: Attachment?
    get() = if (this is JsonObject && "\$blob" in this) call { parseAttachment(toString()) }?.lift() else null

internal fun triplicate.ffi.Attachment.lift(): Attachment =
    Attachment(id, size, hash, Json.parseToJsonElement(json).jsonObject)

internal object AttachmentSerializer : KSerializer<Attachment> {
    private val plain = JsonObject.serializer()

    override val descriptor: SerialDescriptor = SerialDescriptor("triplicate.Attachment", plain.descriptor)

    override fun serialize(encoder: Encoder, value: Attachment): Unit =
        encoder.encodeSerializableValue(plain, value.value)

    override fun deserialize(decoder: Decoder): Attachment =
        decoder.decodeSerializableValue(plain).attachmentOrNull ?: throw SerializationException("not an attachment")
}
