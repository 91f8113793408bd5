package triplicate

import kotlinx.serialization.ExperimentalSerializationApi
import kotlinx.serialization.KSerializer
import kotlinx.serialization.builtins.ListSerializer
import kotlinx.serialization.descriptors.PrimitiveKind
import kotlinx.serialization.descriptors.SerialDescriptor
import kotlinx.serialization.descriptors.SerialKind
import kotlinx.serialization.descriptors.StructureKind
import kotlinx.serialization.descriptors.elementDescriptors
import kotlinx.serialization.descriptors.elementNames
import kotlinx.serialization.descriptors.getContextualDescriptor
import kotlinx.serialization.descriptors.nonNullOriginal
import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonArray
import kotlinx.serialization.json.JsonElement
import kotlinx.serialization.json.JsonNull
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.JsonPrimitive
import kotlinx.serialization.modules.SerializersModule
import kotlinx.serialization.serializer
import triplicate.ffi.RowShape
import triplicate.ffi.Rows
import kotlin.reflect.KType

/** Turns an app's values into JSON text, and records and rows into an app's types. */
@OptIn(ExperimentalSerializationApi::class)
internal class Codec(private val module: SerializersModule) {
    // A put writes only the fields that it is given, so defaults and nulls must be among them.
    private val writer = Json {
        serializersModule = module
        encodeDefaults = true
    }

    // Other versions of the app may write more fields, or fewer.
    private val reader = Json {
        serializersModule = module
        ignoreUnknownKeys = true
        explicitNulls = false
        allowSpecialFloatingPointValues = true
    }

    fun encode(value: Any?, type: KType): String = if (value is JsonElement || type.isVague()) {
        encodeUntyped(value)
    } else {
        refusing { writer.encodeToString(find(type), value) }
    }

    /** Goes by each value's own class. */
    fun encodeUntyped(value: Any?): String = refusing { element(value, depth = 0).toString() }

    fun <T> decode(json: String, type: KType): T = refusing { reader.decodeFromString(find<T>(type), json) }

    /** Fails at once if the type has no serializer. */
    fun <T> decoder(type: KType): (String) -> T {
        val serializer = refusing { find<T>(type) }
        return { reader.decodeFromString(serializer, it) }
    }

    /** Reads the rows in one piece, and frees them. */
    fun <T> decode(rows: Rows, type: KType): List<T> = rows.use {
        refusing {
            val serializer = find<T>(type)
            val (shape, wanted) = layout(rows.columns(), serializer.descriptor.underlying())
            val cells = wanted.mapValues { it.value.underlying() }
            val nested = cells.filterValues { it.isNested() }.keys
            val booleans = cells.filterValues { it.kind == PrimitiveKind.BOOLEAN }.keys
            reader.decodeFromString(ListSerializer(serializer), rows.toJson(shape, nested.toList(), booleans.toList()))
        }
    }

    /** Chooses what each row becomes in JSON, and says what is wanted of each column. */
    private fun layout(columns: List<String>, row: SerialDescriptor): Pair<RowShape, Map<String, SerialDescriptor>> {
        val isList = row.kind == StructureKind.LIST
        val data = mapOf(DATA to JsonObject.serializer().descriptor)
        return when {
            row == JsonArray.serializer().descriptor -> RowShape.POSITIONAL to data
            row == AttachmentSerializer.descriptor -> RowShape.SINGLE to columns.associateWith { row }
            isList && columns.size > 1 -> RowShape.POSITIONAL to columns.associateWith { row.getElementDescriptor(0) }
            isList || !row.isNested() || columns == listOf(DATA) -> RowShape.SINGLE to columns.associateWith { row }
            row.kind == StructureKind.CLASS -> RowShape.NAMED to data + row.elementNames.zip(row.elementDescriptors)
            else -> RowShape.NAMED to data
        }
    }

    private fun element(value: Any?, depth: Int): JsonElement {
        require(depth <= MOST_DEPTH) { "a value is nested too deeply, or contains itself" }
        return when (value) {
            null -> JsonNull
            is JsonElement -> value
            is String -> JsonPrimitive(value)
            is Boolean -> JsonPrimitive(value)
            is Number -> JsonPrimitive(value)
            is ByteArray -> writer.encodeToJsonElement(Bytes.serializer(), Bytes(value))
            is Array<*> -> element(value.asList(), depth)
            is Collection<*> -> JsonArray(value.map { element(it, depth + 1) })
            is Map<*, *> -> JsonObject(value.entries.associate { key(it.key) to element(it.value, depth + 1) })
            else -> writer.encodeToJsonElement(module.serializer(value.javaClass), value)
        }
    }

    private fun key(key: Any?): String = requireNotNull(key as? String) { "a map's keys are strings, and $key is not" }

    @Suppress("UNCHECKED_CAST")
    private fun <T> find(type: KType): KSerializer<T> = module.serializer(type) as KSerializer<T>

    /** Whether it is like `List<Any>`, for which no serializer is right. */
    private fun KType.isVague(): Boolean = classifier in VAGUE_CLASSES || arguments.any { it.type?.isVague() != false }

    private fun SerialDescriptor.underlying(): SerialDescriptor = when {
        isNullable && nonNullOriginal !== this -> nonNullOriginal.underlying()
        isInline -> getElementDescriptor(0).underlying()
        else -> module.getContextualDescriptor(this) ?: this
    }

    private fun SerialDescriptor.isNested(): Boolean =
        kind !is PrimitiveKind && kind != SerialKind.ENUM && this != Bytes.serializer().descriptor

    private inline fun <T> refusing(convert: () -> T): T = try {
        convert()
    } catch (error: IllegalArgumentException) {
        throw TriplicateException.InvalidInput(error.message ?: "a value does not fit its type").initCause(error)
    }

    private companion object {
        const val DATA = "data"

        /** Past the core's own limit, which gives the better message. */
        const val MOST_DEPTH = 100
        val VAGUE_CLASSES = setOf<Any?>(
            Any::class,
            ByteArray::class,
            Comparable::class,
            Nothing::class,
            Number::class,
            java.io.Serializable::class,
        )
    }
}
